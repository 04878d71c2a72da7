package sandbox

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tetratelabs/wazero/api"
)

// WASI is served here, and not by wazero's implementation, so that every call is
// paid for and there is no code behind it that could reach a file or socket.
const wasiModule = "wasi_snapshot_preview1"

// WASI's error numbers.
const (
	errnoSuccess = 0
	errnoBadFile = 8
)

type wasiState struct {
	monotonic uint64 // nanoseconds
	random    rand.PCG
	output    []byte // the line being written
}

var wasiFunctions = map[string]hostFunction{
	"args_sizes_get":    {"(i32, i32) i32", (*Instance).noStrings},
	"environ_sizes_get": {"(i32, i32) i32", (*Instance).noStrings},
	"args_get":          {"(i32, i32) i32", succeed},
	"environ_get":       {"(i32, i32) i32", succeed},
	"sched_yield":       {"() i32", succeed},
	"clock_res_get":     {"(i32, i32) i32", (*Instance).clockResolution},
	"clock_time_get":    {"(i32, i64, i32) i32", (*Instance).clockTime},
	"poll_oneoff":       {"(i32, i32, i32, i32) i32", (*Instance).poll},
	"random_get":        {"(i32, i32) i32", (*Instance).random},
	"fd_write":          {"(i32, i32, i32, i32) i32", (*Instance).write},
	"proc_exit":         {"(i32)", func(_ *Instance, args []uint64) { fail("it exited with status %d", int32(args[0])) }},
}

// findWASI serves the rest of WASI, all of which is about files and sockets, with an error.
func findWASI(name string, f api.FunctionDefinition) hostFunction {
	if host, ok := wasiFunctions[name]; ok {
		return host
	}
	family, _, _ := strings.Cut(name, "_")
	if !slices.Contains([]string{"fd", "path", "sock", "proc"}, family) || !strings.HasSuffix(signatureOf(f), ") i32") {
		return hostFunction{}
	}
	return hostFunction{signatureOf(f), func(_ *Instance, args []uint64) { args[0] = errnoBadFile }}
}

func succeed(_ *Instance, args []uint64) { args[0] = errnoSuccess }

func (in *Instance) noStrings(args []uint64) {
	clear(in.view(args[0], 4))
	clear(in.view(args[1], 4))
	args[0] = errnoSuccess
}

func (in *Instance) clockResolution(args []uint64) {
	binary.LittleEndian.PutUint64(in.view(args[1], 8), 1000)
	args[0] = errnoSuccess
}

// clockTime gives the request's time. The monotonic clock also creeps forward,
// since a language's runtime may wait for it to.
func (in *Instance) clockTime(args []uint64) {
	const realtime = 0
	now := uint64(max(in.call.Now.UnixNano(), 0))
	if uint32(args[0]) != realtime {
		in.wasi.monotonic = max(in.wasi.monotonic+1000, now)
		now = in.wasi.monotonic
	}
	binary.LittleEndian.PutUint64(in.view(args[2], 8), now)
	args[0] = errnoSuccess
}

// poll reports every subscription as due at once, and moves the monotonic clock on by any sleep.
func (in *Instance) poll(args []uint64) {
	const subscriptionSize, eventSize, clockEvent, absolute = 48, 32, 0, 1
	count := uint64(uint32(args[2]))
	in.budget.Charge(int64(count * subscriptionSize))
	for i := range count {
		subscription := [subscriptionSize]byte(in.view(args[0]+i*subscriptionSize, subscriptionSize))
		event := in.view(args[1]+i*eventSize, eventSize)
		clear(event)
		copy(event, subscription[:8]) // the guest's own tag
		event[10] = subscription[8]
		switch timeout := binary.LittleEndian.Uint64(subscription[24:]); {
		case subscription[8] != clockEvent:
			event[8] = errnoBadFile
		case subscription[40]&absolute != 0:
			in.wasi.monotonic = max(in.wasi.monotonic, timeout)
		default:
			in.wasi.monotonic += timeout
		}
	}
	binary.LittleEndian.PutUint32(in.view(args[3], 4), uint32(count))
	args[0] = errnoSuccess
}

func (in *Instance) random(args []uint64) {
	b := in.view(args[0], args[1])
	in.budget.Charge(8 * int64(len(b)))
	for i := range b {
		b[i] = byte(in.wasi.random.Uint64())
	}
	args[0] = errnoSuccess
}

// write turns standard output and error into log lines.
func (in *Instance) write(args []uint64) {
	const stdout, stderr, vectorSize, costPerByte = 1, 2, 8, 4
	if fd := uint32(args[0]); fd != stdout && fd != stderr {
		args[0] = errnoBadFile
		return
	}
	var written uint32
	for i := range uint64(uint32(args[2])) {
		vector := in.view(args[1]+i*vectorSize, vectorSize)
		text := in.view(uint64(binary.LittleEndian.Uint32(vector)), uint64(binary.LittleEndian.Uint32(vector[4:])))
		in.budget.Charge(hostCallCost + costPerByte*int64(len(text)))
		written += uint32(len(text))
		for len(text) > 0 && len(in.reply.Log) < maxLines {
			line, rest, ended := bytes.Cut(text, []byte{'\n'})
			in.wasi.output = append(in.wasi.output, line[:min(len(line), maxLine-len(in.wasi.output))]...)
			if ended {
				in.endLine()
			}
			text = rest
		}
	}
	binary.LittleEndian.PutUint32(in.view(args[3], 4), written)
	args[0] = errnoSuccess
}

func (in *Instance) endLine() {
	line := in.wasi.output
	in.addLine(slog.LevelInfo, line)
	// A Go guest says why it is about to trap in no other way.
	if bytes.HasPrefix(line, []byte("panic: ")) || bytes.HasPrefix(line, []byte("fatal error: ")) {
		in.reply.Reason = Printable(string(line), MaxReason)
	}
	in.wasi.output = line[:0]
}

func (in *Instance) flushOutput() {
	if len(in.wasi.output) > 0 {
		in.endLine()
	}
}
