//go:build wasm || tinygo.wasm

package format

import "example.com/iopsgw/sdk/policy/internal/abi"

//go:wasmexport iops_format_v1
func export(size int32) int32 {
	v := abi.Ask("format", rule, decode, size)
	if v.ContentType == "" && len(v.Body) == 0 {
		return abi.NoOpinion
	}
	abi.SetBody(v.ContentType, v.Body)
	return 0
}
