package fuel

// Prices, in units of one plain instruction.
const (
	checkCost = 4   // of looking at the fuel, on entering a function or loop
	growCost  = 100 // memory.grow leaves compiled code

	// A segment may span branches until it costs this much. Fewer segments run
	// faster, but a path that skips part of one still pays for all of it.
	segmentCost = 32
)

// function rewrites one body. It cuts the code into segments that can be entered
// only at the top, where each pays for all of its instructions. The fuel is looked
// at on entry and at each loop head, since only those can be reached without end.
type function struct {
	*rewriter

	// Locals added to the function's own: for the stack that is left, and for a bulk instruction's operands.
	stackLocal, firstLocal, secondLocal, lengthLocal uint32

	out     []byte
	segment []byte // the code of the current segment
	cost    uint32 // its price
	checked bool   // whether it starts by looking at the fuel
	outer   int    // how many of the open blocks began before it
	depth   int    // open blocks
	size    uint32 // instructions so far
	calls   bool
}

// body returns the metered form of a function with that many parameters.
func (w *rewriter) body(r *reader, params uint32) []byte {
	locals := uint64(params)
	groups := r.u32()
	mark := r.rest
	for i := uint32(0); i < groups && r.err == nil; i++ {
		locals += uint64(r.u32())
		r.valueType()
	}
	if locals > maxFunctionLocals {
		r.failf("too many locals")
	}
	head := append(appendU32(nil, groups+1), r.since(mark)...)
	head = append(head, 4, typeI32)

	n := uint32(locals)
	f := function{rewriter: w, stackLocal: n, firstLocal: n + 1, secondLocal: n + 2, lengthLocal: n + 3, depth: 1}
	f.cut(true)
	scale := newEstimator(int64(locals), int64(w.globals+w.widest))
	for f.depth > 0 {
		in := r.instruction()
		if r.err != nil {
			return nil
		}
		if scale.add(in, w.pushes(in)); scale.weight > maxFunctionWeight {
			r.fail(errFunctionWeight)
			return nil
		}
		f.add(in)
	}
	w.weight, w.mostEdges = w.weight+scale.weight, max(w.mostEdges, scale.edges)
	if len(r.rest) > 0 {
		r.failf("code follows the end")
	}
	if f.calls {
		head = f.appendStackCheck(head)
	}
	return append(head, f.out...)
}

func (f *function) add(in instruction) {
	f.size++
	switch {
	case in.op == opCall, in.op == opCallIndirect:
		f.calls = true
		f.segment = appendU32(append(f.segment, opLocalGet), f.stackLocal)
		f.segment = appendU32(append(f.segment, opGlobalSet), f.stackGlobal())
	case in.bulk != notBulk:
		f.segment = f.appendCheck(f.appendBulkCharge(f.segment))
		if in.bulk != onTable {
			f.segment = f.appendTouch(f.segment, in.bulk == withinMemory)
		}
	}
	switch in.op {
	case opCall:
		f.segment = appendU32(append(f.segment, opCall), f.moved(in.index))
	case opRefFunc:
		f.segment = appendU32(append(f.segment, opGlobalGet), f.referenceGlobal(in.index))
	default:
		f.segment = append(f.segment, in.raw...)
	}

	switch in.op {
	case opNop:
	case opBlock:
		f.depth++
	case opLoop:
		f.depth++
		f.cut(true)
	case opIf:
		f.depth++
		f.cost++
		f.cutIf(f.cost > segmentCost)
	case opElse:
		f.cutIf(f.depth <= f.outer || f.cost > segmentCost)
	case opEnd:
		f.depth--
		f.cutIf(f.depth < f.outer || f.cost > segmentCost)
	case opBrIf:
		f.cost++
		f.cutIf(f.cost > segmentCost)
	case opBr, opBrTable, opReturn, opUnreachable:
		f.cost++
		f.cut(false)
	case opMemoryGrow:
		f.cost += growCost
	default:
		f.cost++
	}
}

func (f *function) cutIf(due bool) {
	if due {
		f.cut(false)
	}
}

// cut ends the current segment and starts another.
func (f *function) cut(checked bool) {
	if f.cost > 0 {
		f.out = appendU32(append(f.out, opGlobalGet), f.fuelGlobal())
		f.out = appendSigned(append(f.out, opI64Const), f.cost)
		f.out = appendU32(append(f.out, opI64Sub, opGlobalSet), f.fuelGlobal())
	}
	if f.checked {
		f.out = f.appendCheck(f.out)
	}
	f.out = append(f.out, f.segment...)
	f.segment, f.cost, f.checked, f.outer = f.segment[:0], 0, checked, f.depth
	if checked {
		f.cost = checkCost + f.stackLocal/16 // the compiler may move every local here
	}
}

// appendCheck appends: if fuel < 0 { refuel() }.
func (f *function) appendCheck(b []byte) []byte {
	b = appendU32(append(b, opGlobalGet), f.fuelGlobal())
	b = appendU32(append(b, opI64Const, 0, opI64LtS, opIf, typeEmpty, opCall), f.refuelFunction())
	return append(b, opEnd)
}

// appendBulkCharge appends: fuel -= the length on top of the stack.
func (f *function) appendBulkCharge(b []byte) []byte {
	b = appendU32(append(b, opLocalTee), f.lengthLocal)
	b = appendU32(append(b, opGlobalGet), f.fuelGlobal())
	b = appendU32(append(b, opLocalGet), f.lengthLocal)
	return appendU32(append(b, opI64ExtendU, opI64Sub, opGlobalSet), f.fuelGlobal())
}

// appendTouch appends: if length > touchStep { touch(first, length) }, and if need be the same for second.
func (f *function) appendTouch(b []byte, both bool) []byte {
	with := func(op byte, locals ...uint32) {
		for _, local := range locals {
			b = appendU32(append(b, op), local)
		}
	}
	touch := func(address uint32) {
		with(opLocalGet, address, f.lengthLocal)
		b = appendU32(append(b, opCall), f.touchFunction())
	}
	with(opLocalSet, f.lengthLocal, f.secondLocal, f.firstLocal)
	with(opLocalGet, f.lengthLocal)
	b = append(appendSigned(append(b, opI32Const), touchStep), opI32GtU, opIf, typeEmpty)
	touch(f.firstLocal)
	if both {
		touch(f.secondLocal)
	}
	b = append(b, opEnd)
	with(opLocalGet, f.firstLocal, f.secondLocal, f.lengthLocal)
	return b
}

// appendStackCheck appends: left := stack - frame; if left < 0 { stack = left; trap }.
// Each call then sets stack = left first, so nothing has to be undone on return.
// The frame's size is a guess at what the compiler will need.
func (f *function) appendStackCheck(b []byte) []byte {
	b = appendU32(append(b, opGlobalGet), f.stackGlobal())
	b = appendSigned(append(b, opI32Const), frameSize+16*f.stackLocal+2*min(f.size, stackSize/8))
	b = appendU32(append(b, opI32Sub, opLocalTee), f.stackLocal)
	b = appendU32(append(b, opI32Const, 0, opI32LtS, opIf, typeEmpty, opLocalGet), f.stackLocal)
	b = appendU32(append(b, opGlobalSet), f.stackGlobal())
	return append(b, opUnreachable, opEnd)
}
