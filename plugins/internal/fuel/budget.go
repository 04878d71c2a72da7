package fuel

import (
	"context"
	"errors"
	"time"

	"github.com/tetratelabs/wazero/api"
)

// Why a call was ended.
var (
	ErrFuel  = errors.New("out of fuel")
	ErrTime  = errors.New("out of time")
	ErrDepth = errors.New("calls nest too deeply")
)

const (
	slice = 4000 // fuel handed out at once: about a microsecond's worth
	// smallSlice is for a call that is slow and nearly out of time. A slice of page faults can take milliseconds.
	smallSlice = slice / 16

	touchStep = 64 << 10 // bytes of a bulk instruction between looks at the clock
	osPage    = 4 << 10

	stackSize = 2 << 20
	frameSize = 512 // at least, so calls nest at most 4,096 deep
)

// A Budget limits the fuel and time that one instance of a metered module may use.
//
// Fuel is the limit that counts, as it is the same on every machine. Time backs
// it up against code whose instructions are slow, as in cache misses and page faults.
type Budget struct {
	fuel, stack api.MutableGlobal
	memory      api.Memory

	total   int64
	reserve int64 // not yet handed out
	watch   stopwatch
}

// NewBudget returns an empty budget for an instance.
func NewBudget(instance api.Module) *Budget {
	return &Budget{
		fuel:   instance.ExportedGlobal(fuelExport).(api.MutableGlobal),
		stack:  instance.ExportedGlobal(stackExport).(api.MutableGlobal),
		memory: instance.Memory(),
	}
}

// Start sets the budget for what is called next, on this goroutine, until Stop.
func (b *Budget) Start(fuel int64, limit time.Duration) {
	b.total = fuel
	b.watch.start(limit)
	b.handOut(fuel)
}

// Call calls a function of the instance, as api.Function's CallWithStack does.
func (b *Budget) Call(ctx context.Context, f api.Function, stack []uint64) error {
	b.stack.Set(stackSize)
	err := f.CallWithStack(ctx, stack)
	if err != nil && int32(b.stack.Get()) < 0 {
		return ErrDepth
	}
	return err
}

func (b *Budget) handOut(left int64) {
	now := min(left, slice)
	if b.watch.mayOverrun() {
		now = min(left, smallSlice)
	}
	b.reserve = left - now
	b.fuel.Set(uint64(now))
}

func (b *Budget) left() int64 { return b.reserve + int64(b.fuel.Get()) }

// Elapsed returns the time since Start.
func (b *Budget) Elapsed() time.Duration { return uptime() - b.watch.started }

// Unspent returns the fuel that is left.
func (b *Budget) Unspent() int64 { return max(b.left(), 0) }

// Stop returns the fuel spent since Start.
func (b *Budget) Stop() int64 {
	b.watch.stop()
	return b.total - b.Unspent()
}

// Grant adds fuel to the budget. The excluded time is taken off the time just spent; it cannot be saved for later.
func (b *Budget) Grant(fuel int64, excluded time.Duration) {
	b.watch.excluded += excluded
	b.total += fuel
	b.reserve += fuel
}

// Refuel serves the module's import. It ends the call, by a panic that wazero
// turns into the call's error, if the budget is spent.
func (b *Budget) Refuel() {
	left := b.left()
	if left < 0 {
		panic(ErrFuel)
	}
	b.checkTime()
	b.handOut(left)
}

func (b *Budget) checkTime() {
	if b.watch.expired() {
		panic(ErrTime)
	}
}

// Touch serves the module's other import. A long bulk instruction cannot be
// interrupted, and on fresh memory nearly all of its time goes in page faults.
// So the pages are touched here first, and the time limit is checked as that goes on.
func (b *Budget) Touch(address, length uint32) {
	memory, _ := b.memory.Read(address, length) // out of bounds, the instruction will trap
	for i := 0; i < len(memory); i += osPage {
		memory[i]++ // reading is not enough, and the compiler drops memory[i] = memory[i]
		if i%touchStep == 0 {
			b.checkTime()
		}
		memory[i]--
	}
}

// Charge pays, in advance, for the work of a host function. It may end the call as Refuel does.
func (b *Budget) Charge(fuel int64) {
	rest := int64(b.fuel.Get()) - fuel
	b.fuel.Set(uint64(rest))
	if rest < 0 {
		b.Refuel()
	}
}
