package fuel

import (
	"errors"
	"fmt"
	"math"
)

// ErrWeight refuses a module that may well be valid.
var ErrWeight = errors.New("too complex to compile")

var (
	errFunctionWeight = fmt.Errorf("%w: split it into smaller ones", ErrWeight)
	errModuleWeight   = fmt.Errorf("%w: the module has too much code", ErrWeight)
)

// wazero's compiler can be neither interrupted nor given a cap on memory, and its work on a
// function grows with products of that function's features. So code is weighed before it is compiled.
//
// The weights were measured on wazero 1.12 for amd64, with the costliest code of each kind, so that a
// unit is at most about 150 bytes, which the next function uses again. BenchmarkHeaviest measures them anew.
const (
	maxFunctionWeight = 1 << 22 // bounds memory
	maxWeight         = 1 << 27 // of a module; bounds time

	plainWeight    = 4
	longWeight     = 48 // more
	blockWeight    = 16
	edgeWeight     = 64
	callWeight     = 24
	indirectWeight = 160 // more
	variableWeight = 3   // of one that is carried along an edge, or loaded again after a call
)

// A path counts the least that lies on a way from a function's entry to a point in it. That bounds
// what dominates the point: all that the compiler searches, copies or keeps alive there, besides variables.
type path struct {
	edges    int64
	accesses int64 // of memory, each of which may leave a checked address to remember
	operands int64 // on the stack
}

var noPath = path{math.MaxInt32, math.MaxInt32, math.MaxInt32}

func (p *path) join(q path) {
	*p = path{min(p.edges, q.edges), min(p.accesses, q.accesses), min(p.operands, q.operands)}
}

// A frame is an open block, loop or if, with the ways found so far to its else and its end.
type frame struct {
	loop          bool
	toElse, toEnd path
}

// An estimator computes the weight of one function, including the code that the meter adds.
type estimator struct {
	locals int64
	shared int64 // globals, and the most operands that a block or call can have
	open   []frame
	loops  int64 // among those open
	here   path

	edges, weight int64
}

func newEstimator(locals, shared int64) *estimator {
	e := &estimator{locals: locals, shared: shared, open: []frame{{false, noPath, noPath}}, weight: locals}
	e.check()
	return e
}

// add weighs an instruction that leaves at most pushed more operands than it found.
func (e *estimator) add(in instruction, pushed int64) {
	e.weight += plainWeight
	if e.here != noPath {
		e.weight += e.here.edges / 64 // a variable is looked for in each block on the way
		e.here.operands = max(e.here.operands+pushed, 0)
		if in.op >= opI32Load && in.op <= opI64Store32 || in.op == opVector {
			e.here.accesses++
		}
	}
	switch {
	case in.op == opCall, in.op == opMemoryGrow:
		e.call()
	case in.op == opCallIndirect:
		e.call()
		e.weight += indirectWeight
	case in.bulk != notBulk: // the meter adds two checks, and wazero may add a loop
		e.check()
		e.check()
		e.check()
	case in.long():
		e.weight += longWeight
	default:
		e.follow(in)
	}
}

// follow keeps track of the flow of control.
func (e *estimator) follow(in instruction) {
	switch top := &e.open[len(e.open)-1]; in.op {
	case opBlock:
		e.weight += blockWeight
		e.open = append(e.open, frame{false, noPath, noPath})
	case opLoop:
		e.loops++
		e.edge()
		e.check()
		e.open = append(e.open, frame{true, noPath, noPath})
	case opIf:
		e.edge()
		e.open = append(e.open, frame{false, e.here, noPath})
	case opElse:
		e.edge()
		top.toEnd.join(e.here)
		e.here, top.toElse = top.toElse, noPath
	case opEnd:
		if top.loop {
			e.loops--
		} else if top.toElse != noPath || top.toEnd != noPath {
			e.edge()
			e.here.join(top.toElse)
			e.here.join(top.toEnd)
		}
		e.open = e.open[:len(e.open)-1]
	case opBr, opBrIf, opBrTable:
		e.branch(in)
	case opReturn, opUnreachable:
		e.edge()
		e.here = noPath
	}
}

func (e *estimator) branch(in instruction) {
	labels := reader{rest: in.raw[1:]}
	if in.op == opBrTable {
		labels.u32()
	}
	for from := e.here; len(labels.rest) > 0 && e.weight <= maxFunctionWeight; {
		e.here = from
		e.edge()
		if label := int64(labels.u32()); label < int64(len(e.open)) {
			e.open[len(e.open)-1-int(label)].toEnd.join(e.here)
		}
	}
	if in.op != opBrIf {
		e.here = noPath
	}
}

// edge weighs one way from a block to the next. Every variable may be carried along it. To find those
// that need not be, wazero goes through them all for each one, and again for each enclosing loop.
func (e *estimator) edge() {
	variables := e.locals + e.shared
	e.edges++
	e.weight += edgeWeight + e.loops/8 + variableWeight*variables + variables*variables*(1+e.loops)/256
	if e.here != noPath {
		e.weight += e.here.edges/16 + e.here.accesses/4 + e.here.operands/2
		e.here.edges++
	}
}

func (e *estimator) call() { e.weight += callWeight + variableWeight*e.shared }

// check weighs the meter's call under a condition.
func (e *estimator) check() {
	e.edge()
	e.call()
	e.edge()
}

// declarationsWeight is for the lists that wazero goes through anew for each function,
// and for the code through which each type and import is called.
func (w *rewriter) declarationsWeight() int64 {
	imports, types := int64(w.imports), int64(len(w.types))
	lists := imports + types + w.exports + int64(w.globals) + int64(len(w.references)) + w.mostEdges
	return int64(len(w.functions))*lists/16 + (imports+types)*(callWeight+variableWeight*int64(w.widest))
}

// pushes returns, at the most, how many more operands an instruction leaves on the stack than it found.
func (w *rewriter) pushes(in instruction) int64 {
	switch op := in.op; {
	case op == opCall && in.index < uint32(len(w.functions)):
		return w.functions[in.index].pushes()
	case op == opCallIndirect && in.index < uint32(len(w.types)):
		return w.types[in.index].pushes() - 1
	case in.bulk == toMemory, in.bulk == withinMemory:
		return -3
	case op == opLocalGet, op == opGlobalGet, op == opMemorySize, op >= opI32Const && op <= opF64Const,
		op == opRefNull, op == opRefFunc, op >= opMisc:
		return 1
	case op == opSelect, op >= opI32Store && op <= opI64Store32:
		return -2
	case op == opLocalSet, op == opGlobalSet, op == opDrop, op == opIf, op == opBrIf, in.binary():
		return -1
	}
	return 0
}
