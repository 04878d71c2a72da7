package fuel

import "slices"

// Value types.
const (
	typeI32       = 0x7f
	typeI64       = 0x7e
	typeV128      = 0x7b
	typeFuncref   = 0x70
	typeExternref = 0x6f
	typeFunc      = 0x60
	typeEmpty     = 0x40
)

// The opcodes that the rewriter treats specially or emits.
const (
	opUnreachable  = 0x00
	opNop          = 0x01
	opBlock        = 0x02
	opLoop         = 0x03
	opIf           = 0x04
	opElse         = 0x05
	opEnd          = 0x0b
	opBr           = 0x0c
	opBrIf         = 0x0d
	opBrTable      = 0x0e
	opReturn       = 0x0f
	opCall         = 0x10
	opCallIndirect = 0x11
	opDrop         = 0x1a
	opSelect       = 0x1b
	opSelectTyped  = 0x1c
	opLocalGet     = 0x20
	opLocalSet     = 0x21
	opLocalTee     = 0x22
	opGlobalGet    = 0x23
	opGlobalSet    = 0x24
	opTableSet     = 0x26
	opI32Load      = 0x28
	opI32Store     = 0x36
	opI64Store32   = 0x3e
	opMemorySize   = 0x3f
	opMemoryGrow   = 0x40
	opI32Const     = 0x41
	opI64Const     = 0x42
	opF32Const     = 0x43
	opF64Const     = 0x44
	opI32Eqz       = 0x45
	opI32LtS       = 0x48
	opI32GtU       = 0x4b
	opI64LtS       = 0x53
	opI32Sub       = 0x6b
	opI64Sub       = 0x7d
	opI64ExtendU   = 0xad
	opI64Extend32S = 0xc4
	opRefNull      = 0xd0
	opRefIsNull    = 0xd1
	opRefFunc      = 0xd2
	opMisc         = 0xfc
	opVector       = 0xfd
)

// bulk marks the instructions whose work grows with a length, which is on top of the stack.
type bulk uint8

const (
	notBulk bulk = iota
	onTable
	toMemory     // its first operand is an address
	withinMemory // so is its second
)

// instruction is what the rewriter needs to know of one instruction.
type instruction struct {
	op    byte
	index uint32 // the function of call and ref.func; the type of call_indirect
	bulk  bulk
	raw   []byte
}

func (in instruction) within(first, last byte) bool { return in.op >= first && in.op <= last }

// binary reports whether it compares or combines two numbers.
func (in instruction) binary() bool {
	return in.within(0x46, 0x4f) || in.within(0x51, 0x66) || // comparisons
		in.within(0x6a, 0x78) || in.within(0x7c, 0x8a) || in.within(0x92, 0x98) || in.within(0xa0, 0xa6) // i32, i64, f32, f64
}

// long reports whether it may compile to a long run of machine code, as all that can trap do.
func (in instruction) long() bool {
	return in.within(0x25, opI64Store32) || in.op >= opMisc || // tables, memory and vectors
		in.within(0x6d, 0x70) || in.within(0x7f, 0x82) || // divisions
		in.within(0x5b, 0x66) || in.within(0x8b, 0xa6) || in.within(0xa8, 0xab) || in.within(0xae, 0xbb) // floats
}

// instruction reads one instruction of WebAssembly 2.0, and refuses all else.
//
// Where wazero reads a number as a single byte, only the shortest form is taken:
// if the two read the same bytes differently, code could hide from the meter.
func (r *reader) instruction() instruction {
	mark := r.rest
	in := instruction{op: r.byte()}
	switch op := in.op; {
	case op >= opI32Eqz && op <= opI64Extend32S:
	case op >= opLocalGet && op <= opTableSet, op == opBr, op == opBrIf:
		r.u32()
	case op == opI32Const:
		r.number(5)
	case op >= opI32Load && op <= opI64Store32:
		r.memoryArgument()
	case op == opI64Const:
		r.number(10)
	case op == opUnreachable, op == opNop, op == opElse, op == opEnd, op == opReturn,
		op == opDrop, op == opSelect, op == opRefIsNull:
	case op == opBlock, op == opLoop, op == opIf:
		r.blockType()
	case op == opCall, op == opRefFunc:
		in.index = r.u32()
	case op == opCallIndirect:
		in.index = r.u32()
		r.u32()
	case op == opBrTable:
		r.each(func() { r.u32() })
		r.u32()
	case op == opSelectTyped:
		r.expect(1)
		r.valueType()
	case op == opMemorySize, op == opMemoryGrow:
		r.expect(0)
	case op == opF32Const:
		r.take(4)
	case op == opF64Const:
		r.take(8)
	case op == opRefNull:
		r.valueType()
	case op == opMisc:
		in.bulk = r.miscInstruction()
	case op == opVector:
		r.vectorInstruction()
	default:
		r.refuse(featureOfOpcode(op))
		r.failf("unknown instruction 0x%02x", op)
	}
	in.raw = r.since(mark)
	return in
}

func (r *reader) expect(want byte) {
	if got := r.byte(); got != want {
		r.failf("unknown encoding: 0x%02x where 0x%02x belongs", got, want)
	}
}

func (r *reader) memoryArgument() {
	if alignment := r.u32(); alignment > 4 {
		r.failf("unknown memory alignment %d", alignment)
	}
	r.u32()
}

func (r *reader) blockType() {
	mark := r.rest
	r.u32()
	if t := r.since(mark); r.err == nil && t[len(t)-1] >= 0x40 && t[0] != typeEmpty && !isValueType(t[0]) {
		r.refuse(featureOfType(t[0]))
		r.failf("unknown block type 0x%x", t) // negative, so no type's index either
	}
}

func (r *reader) miscInstruction() bulk {
	switch op := r.u32(); op {
	case 0, 1, 2, 3, 4, 5, 6, 7: // saturating truncations
	case 9, 13, 16: // data.drop, elem.drop, table.size
		r.u32()
	case 8: // memory.init
		r.u32()
		r.expect(0)
		return toMemory
	case 10: // memory.copy
		r.expect(0)
		r.expect(0)
		return withinMemory
	case 11: // memory.fill
		r.expect(0)
		return toMemory
	case 12, 14: // table.init, table.copy
		r.u32()
		r.u32()
		return onTable
	case 15, 17: // table.grow, table.fill
		r.u32()
		return onTable
	case 19, 20, 21, 22:
		r.fail(errWideMath)
	default:
		r.failf("unknown instruction 0xfc 0x%02x", op)
	}
	return notBulk
}

var unassignedVectorOps = []byte{154, 162, 165, 166, 175, 176, 178, 179, 180, 187, 194, 197, 198, 207, 208, 210, 211, 212, 226, 238}

func (r *reader) vectorInstruction() {
	switch op := r.byte(); {
	case op <= 11, op == 92, op == 93: // loads and stores
		r.memoryArgument()
	case op == 12, op == 13: // v128.const, i8x16.shuffle
		r.take(16)
	case op >= 21 && op <= 34: // extract and replace a lane
		r.byte()
	case op >= 84 && op <= 91: // load and store a lane
		r.memoryArgument()
		r.byte()
	case op >= 0x80 && op <= 0x93 && r.peek() == 2:
		r.fail(errRelaxedSIMD)
	case op >= 0x80 && (r.byte() != 1 || slices.Contains(unassignedVectorOps, op)):
		r.failf("unknown instruction 0xfd 0x%02x", op)
	}
}
