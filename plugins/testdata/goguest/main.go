//go:build wasip1

// A guest built by standard Go, whose runtime needs WASI, a collector and a long start-up.
// The first user's ID in a request picks what it does.
package main

import (
	"encoding/binary"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"
	"unsafe"
)

func main() {}

var buffer []byte

//go:wasmexport iops_buffer_v1
func makeBuffer(size int32) unsafe.Pointer {
	buffer = make([]byte, size)
	return unsafe.Pointer(unsafe.SliceData(buffer))
}

//go:wasmimport iopsgw_v1 reason
func reason(text string)

//go:wasmimport iopsgw_v1 recipient
func recipient(index int32, ptr *byte, room int32) int32

//go:wasmimport iopsgw_v1 drop_recipient
func dropRecipient(index int32)

func field(record []byte, tag byte) []byte {
	for len(record) >= 4 {
		end := 4 + binary.LittleEndian.Uint32(record)>>8
		if record[0] == tag {
			return record[4:end]
		}
		record = record[end:]
	}
	return nil
}

var retained [][]byte

//go:wasmexport iops_priority_v1
func priority(int32) int32 {
	switch string(field(field(buffer, 2), 1)) {
	case "clock":
		reason(time.Now().UTC().Format(time.RFC3339))
	case "sleep":
		time.Sleep(time.Hour)
	case "files":
		_, err := syscall.Open("/", syscall.O_RDONLY, 0)
		reason(err.Error() + "; " + strconv.Itoa(len(os.Environ())+len(os.Args)))
	case "print":
		os.Stdout.WriteString("one\ntw")
		os.Stderr.WriteString("o")
	case "panic":
		panic("no rule for this")
	case "hoard":
		for {
			retained = append(retained, make([]byte, 1<<20))
		}
	case "garbage":
		retained = append(retained[:0], make([]byte, 20_000))
	}
	return 1
}

//go:wasmexport iops_content_v1
func content(int32) int32 {
	var record [512]byte
	for i := int32(0); ; i++ {
		n := recipient(i, &record[0], int32(len(record)))
		if n < 0 {
			return 2
		}
		if string(field(record[:n], 3)) == "police" {
			dropRecipient(i)
		}
	}
}

// work exercises maps, sorting, floats, closures, recover and the collector, and imports nothing.
//
//go:wasmexport work
func work(seed uint64) (sum uint64) {
	defer func() { sum += uint64(len(recover().(error).Error())) }()
	words := map[string][]float64{}
	for range 2000 {
		seed = seed*6364136223846793005 + 1442695040888963407
		word := strconv.FormatUint(seed>>56, 36)
		words[word] = append(words[word], float64(seed)/3)
	}
	var lines []string
	for word, numbers := range words {
		lines = append(lines, word+strconv.FormatFloat(slices.Max(numbers), 'g', -1, 64))
	}
	slices.Sort(lines)
	for i := 0; ; i++ {
		for _, r := range lines[i] {
			sum = sum*31 + uint64(r)
		}
	}
}
