package clone

import (
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// MaxCopies is how many copies one Send can make.
const MaxCopies = 128

const priorityOffset = 32 // in the kernel's struct __sk_buff

// batch is the one value of the program's map. The process has it in its memory too.
type batch struct {
	size, priority uint32
	copies         [MaxCopies]entry
}

type entry struct {
	link   uint32 // the interface's index
	result int32  // written by the program
	header [64]byte
}

// instructions returns this program, for headers of one size:
//
//	frame.priority = the batch's
//	for each of the batch's copies:
//		result = bpf_skb_store_bytes(frame, 0, header) or else bpf_clone_redirect(frame, link)
//
// The loop is written out. So every offset is a constant, which the verifier takes without CAP_PERFMON.
func instructions(shared *ebpf.Map, headerSize int) asm.Instructions {
	const frame, base, size = asm.R6, asm.R7, asm.R8 // these outlast a call
	program := asm.Instructions{
		asm.Mov.Reg(frame, asm.R1),
		asm.LoadMapValue(base, shared.FD(), 0),
		asm.LoadMem(size, base, int16(unsafe.Offsetof(batch{}.size)), asm.Word),
		asm.LoadMem(asm.R1, base, int16(unsafe.Offsetof(batch{}.priority)), asm.Word),
		asm.StoreMem(frame, priorityOffset, asm.R1, asm.Word),
	}
	for i := range MaxCopies {
		at := int16(unsafe.Offsetof(batch{}.copies)) + int16(i)*int16(unsafe.Sizeof(entry{}))
		report := fmt.Sprint("report", i)
		program = append(program,
			asm.JLE.Imm(size, int32(i), "end"),

			asm.Mov.Reg(asm.R1, frame),
			asm.Mov.Imm(asm.R2, 0),
			asm.Mov.Reg(asm.R3, base),
			asm.Add.Imm(asm.R3, int32(at)+int32(unsafe.Offsetof(entry{}.header))),
			asm.Mov.Imm(asm.R4, int32(headerSize)),
			asm.Mov.Imm(asm.R5, 0),
			asm.FnSkbStoreBytes.Call(),
			asm.JNE.Imm(asm.R0, 0, report),

			asm.Mov.Reg(asm.R1, frame),
			asm.LoadMem(asm.R2, base, at+int16(unsafe.Offsetof(entry{}.link)), asm.Word),
			asm.Mov.Imm(asm.R3, 0), // out of the interface, through its queueing discipline
			asm.FnCloneRedirect.Call(),

			asm.StoreMem(base, at+int16(unsafe.Offsetof(entry{}.result)), asm.R0, asm.Word).WithSymbol(report),
		)
	}
	return append(program, asm.Mov.Imm(asm.R0, 0).WithSymbol("end"), asm.Return())
}
