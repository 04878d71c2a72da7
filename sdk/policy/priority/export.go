//go:build wasm || tinygo.wasm

package priority

import "example.com/iopsgw/sdk/policy/internal/abi"

//go:wasmexport iops_priority_v1
func export(size int32) int32 {
	v := abi.Ask("priority", rule, decode, size)
	abi.Reason(v.Reason)
	abi.AskAgain(v.AskAgain)
	if v.HasFloorPriority {
		abi.SetFloorPriority(int32(v.FloorPriority))
	}
	if v.TalkLimit != 0 {
		abi.SetTalkLimit(v.TalkLimit.Milliseconds())
	}
	if !v.Decided {
		return abi.NoOpinion
	}
	return int32(v.Class)
}
