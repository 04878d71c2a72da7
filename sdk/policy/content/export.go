//go:build wasm || tinygo.wasm

package content

import (
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

//go:wasmexport iops_content_v1
func export(size int32) int32 {
	v := abi.Ask("content", rule, decode, size)
	abi.Reason(v.Reason)
	if result := record.Result(v.Access); result != abi.Allow || len(v.Payloads)+len(v.Drop) == 0 {
		return result
	}
	for _, p := range v.Payloads {
		abi.AddPayload(int(p.Type), p.Data)
	}
	for _, i := range v.Drop {
		abi.DropRecipient(i)
	}
	return abi.Amend
}
