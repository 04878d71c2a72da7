//go:build wasm || tinygo.wasm

package config

import "example.com/iopsgw/sdk/policy/internal/abi"

//go:wasmexport iops_configure_v1
func export(size int32) int32 {
	var content string
	for f := abi.Read(abi.Request(size)); f.Next(); {
		if f.Tag == 1 {
			content = f.Data
		}
	}
	if err := apply(reader, content); err != nil {
		abi.Reason(err.Error())
		return 1
	}
	return 0
}
