package sandbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"

	"example.com/iopsgw/plugins/internal/fuel"
	"example.com/iopsgw/plugins/internal/state"
	"example.com/iopsgw/plugins/internal/table"
)

// MaxRequest bounds a request, in bytes.
const MaxRequest = 1 << 20

const (
	hostCallCost  = 100 // fuel, besides one for each byte passed
	stateCallCost = 400 // more, for a call on the state or the data
	fuelPerByte   = 32  // added to the budget for each byte that the guest is given to read

	timePerRecipient = 4 * time.Microsecond // not counted, when a recipient is first read

	startState = 64 << 10
)

// Limits bound an instance's start, and what it may save up.
type Limits struct {
	StartFuel int64
	StartTime time.Duration
	FuelBank  int64 // the most unspent fuel that later calls may use
}

// A Call is a request to a hook, and all that the hook may use.
type Call struct {
	Request    []byte
	Now        time.Time
	Recipients Recipients // of a content request
	State      *state.Store
	Data       map[string]*table.Table
	Fuel       int64
	Time       time.Duration
}

// Recipients are those of a message.
type Recipients interface {
	Len() int
	// Append appends one recipient's record.
	Append(dst []byte, index int) []byte
}

// A Reply is what a hook returned and passed to imports. Its slices are the caller's to keep.
type Reply struct {
	Code        int32
	Fuel        int64
	Reason      string
	Log         []Line
	Payloads    []Payload
	Dropped     []bool // by recipient; nil if none is
	ContentType string
	Body        []byte
	Counts      map[string]uint64
	Description string // only of a start

	AskAgain      time.Time
	FloorPriority *uint8
	TalkLimit     time.Duration
}

// A Payload is one that a content hook added.
type Payload struct {
	Type uint8
	Data []byte
}

// An Instance runs one hook of a program, one call at a time. After an error it must be closed.
type Instance struct {
	ctx      context.Context
	module   api.Module
	memory   api.Memory
	reserved []byte
	budget   *fuel.Budget
	buffer   api.Function
	hook     api.Function
	stack    [1]uint64

	export string // the hook's name, once started

	// A guest's collector does the work of many calls within one. The bank pays for that.
	bank, bankLimit int64

	// The call in progress.
	call   Call
	reply  Reply
	unread int // the first recipient beyond those read so far
	body   []byte

	scratch []byte
	reasons map[string]string // cleaned, so that a reason given again allocates nothing
	wasi    wasiState
}

// fixedMemory is an instance's linear memory, which never moves. The instance releases it.
type fixedMemory []byte

func (m fixedMemory) Allocate(_, _ uint64) experimental.LinearMemory { return m }
func (m fixedMemory) Reallocate(size uint64) []byte                  { return m[:size:size] }
func (m fixedMemory) Free()                                          {}

// Start makes an instance that is ready to run the hook: started, initialised and
// configured, on the larger budget of start-up. The reply holds what that logged.
func (p *Program) Start(hook string, config []byte, now time.Time, limits Limits) (*Instance, Reply, error) {
	if len(config) > 0 && !p.Exports(Configure) {
		return nil, Reply{}, errors.New("it is given a config, but does not export " + Configure)
	}
	reserved, err := reserve(p.maxMemory)
	if err != nil {
		return nil, Reply{}, fmt.Errorf("reserving memory: %w", err)
	}
	in := &Instance{reserved: reserved, reasons: map[string]string{}}
	in.ctx = context.WithValue(context.Background(), instanceKey{}, in)
	ctx := experimental.WithMemoryAllocator(in.ctx, fixedMemory(reserved))
	in.module, err = p.runtime.InstantiateModule(ctx, p.compiled, wazero.NewModuleConfig().WithName("").WithStartFunctions())
	if err != nil {
		release(reserved)
		return nil, Reply{}, err
	}
	in.memory, in.budget = in.module.Memory(), fuel.NewBudget(in.module)
	in.buffer, in.hook = in.module.ExportedFunction(bufferExport), in.module.ExportedFunction(hook)

	in.begin(&Call{Request: config, Now: now, State: state.New(startState), Fuel: limits.StartFuel, Time: limits.StartTime})
	if err := in.finish(in.startUp()); err != nil {
		in.Close()
		return nil, in.reply, err
	}
	in.export, in.bank, in.bankLimit = hook, limits.FuelBank, limits.FuelBank
	return in, in.reply, nil
}

func (in *Instance) startUp() error {
	for _, name := range []string{fuel.StartExport, initializeExport} {
		if f := in.module.ExportedFunction(name); f != nil {
			if err := in.budget.Call(in.ctx, f, nil); err != nil {
				return fmt.Errorf("starting: %w", explain(err))
			}
		}
	}
	if f := in.module.ExportedFunction(Configure); f != nil {
		if err := in.send(f); err != nil {
			return fmt.Errorf("configuring: %w", err)
		}
		if in.reply.Code != 0 {
			return errors.New("it refused its config")
		}
	}
	return nil
}

// Close frees the instance.
func (in *Instance) Close() {
	_ = in.module.Close(in.ctx)
	release(in.reserved)
}

// Call runs the hook. The reply is valid until the next call. With an error, only its Fuel and Log count.
func (in *Instance) Call(call *Call) (*Reply, error) {
	in.begin(call)
	return &in.reply, in.finish(in.send(in.hook))
}

// Elapsed returns the time since the last call began.
func (in *Instance) Elapsed() time.Duration { return in.budget.Elapsed() }

func (in *Instance) begin(call *Call) {
	in.call, in.reply, in.unread = *call, Reply{}, 0
	in.budget.Start(call.Fuel+in.bank+fuelPerByte*int64(len(call.Request)), call.Time)
}

func (in *Instance) finish(err error) error {
	in.reply.Fuel, in.bank = in.budget.Stop(), min(in.budget.Unspent(), in.bankLimit)
	in.call.Recipients, in.call.Data = nil, nil // the caller's
	in.flushOutput()
	if len(in.body) > 0 {
		in.reply.Body, in.body = bytes.Clone(in.body), in.body[:0]
	}
	if err != nil && in.reply.Reason != "" {
		return fmt.Errorf("%w: %s", err, in.reply.Reason)
	}
	return err
}

// send writes the request into the guest's buffer and calls f.
func (in *Instance) send(f api.Function) error {
	request := in.call.Request
	if len(request) > MaxRequest {
		return fmt.Errorf("the request has %d bytes, over the limit of %d", len(request), MaxRequest)
	}
	in.stack[0] = uint64(len(request))
	if err := in.budget.Call(in.ctx, in.buffer, in.stack[:]); err != nil {
		return explain(err)
	}
	if !in.memory.Write(uint32(in.stack[0]), request) {
		return fmt.Errorf("%s gave no room for %d bytes", bufferExport, len(request))
	}
	in.stack[0] = uint64(len(request))
	if err := in.budget.Call(in.ctx, f, in.stack[:]); err != nil {
		return explain(err)
	}
	in.reply.Code = int32(in.stack[0])
	return nil
}

// A misuse is a broken rule of an import. It ends the call by a panic, which wazero recovers.
type misuse string

func (m misuse) Error() string { return string(m) }

// explain cuts wazero's error, which holds a stack trace, down to one line.
func explain(err error) error {
	if m, ok := errors.AsType[misuse](err); ok {
		return m
	}
	for _, known := range []error{fuel.ErrFuel, fuel.ErrTime, fuel.ErrDepth} {
		if errors.Is(err, known) {
			return known
		}
	}
	cause, trace, _ := strings.Cut(err.Error(), "\nwasm stack trace:\n\t.")
	cause = "trap: " + strings.TrimPrefix(cause, "wasm error: ")
	if function, _, _ := strings.Cut(trace, "("); function != "" && function[0] != '$' {
		cause += " in " + function
	}
	return errors.New(Printable(cause, MaxReason/2))
}
