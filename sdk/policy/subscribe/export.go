//go:build wasm || tinygo.wasm

package subscribe

import (
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

//go:wasmexport iops_subscribe_v1
func export(size int32) int32 {
	v := abi.Ask("subscribe", rule, decode, size)
	abi.Reason(v.Reason)
	abi.AskAgain(v.AskAgain)
	return record.Result(v.Access)
}
