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

	touchStep = 64 << 10 // bytes of a bulk instruction between looks at the clock
	osPage    = 4 << 10

	stackSize = 2 << 20
	frameSize = 512 // at least, so calls nest at most 4,096 deep
)

// A Tank feeds one instance of a metered module.
//
// Fuel is the limit that counts, as it is the same on every machine. Time backs
// it up against code whose instructions are slow, as in cache misses and page faults.
type Tank struct {
	fuel, stack api.MutableGlobal
	memory      api.Memory

	budget  int64
	reserve int64 // not yet handed out
	watch   stopwatch
}

// NewTank returns an empty tank for an instance.
func NewTank(instance api.Module) *Tank {
	return &Tank{
		fuel:   instance.ExportedGlobal(fuelExport).(api.MutableGlobal),
		stack:  instance.ExportedGlobal(stackExport).(api.MutableGlobal),
		memory: instance.Memory(),
	}
}

// Fill sets the budget for what is called next, on this goroutine, until Stop.
func (t *Tank) Fill(fuel int64, limit time.Duration) {
	t.budget = fuel
	t.watch.start(limit)
	t.handOut(fuel)
}

// Call calls a function of the instance, as api.Function's CallWithStack does.
func (t *Tank) Call(ctx context.Context, f api.Function, stack []uint64) error {
	t.stack.Set(stackSize)
	err := f.CallWithStack(ctx, stack)
	if err != nil && int32(t.stack.Get()) < 0 {
		return ErrDepth
	}
	return err
}

func (t *Tank) handOut(left int64) {
	now := min(left, slice)
	t.reserve = left - now
	t.fuel.Set(uint64(now))
}

func (t *Tank) left() int64 { return t.reserve + int64(t.fuel.Get()) }

// Stop returns the fuel spent since Fill.
func (t *Tank) Stop() int64 {
	t.watch.stop()
	return t.budget - max(t.left(), 0)
}

// Grant raises the budget. The time can only make up for time just spent, and cannot be saved.
func (t *Tank) Grant(fuel int64, excused time.Duration) {
	t.watch.excused += excused
	t.budget += fuel
	t.reserve += fuel
}

// Refuel serves the module's import. It ends the call, by a panic that wazero
// turns into the call's error, if the budget is spent.
func (t *Tank) Refuel() {
	left := t.left()
	if left < 0 {
		panic(ErrFuel)
	}
	t.checkTime()
	t.handOut(left)
}

func (t *Tank) checkTime() {
	if t.watch.expired() {
		panic(ErrTime)
	}
}

// Touch serves the module's other import. A long bulk instruction cannot be
// interrupted, and on fresh memory nearly all of its time goes in page faults.
// So those are taken here first, with an eye on the clock.
func (t *Tank) Touch(address, length uint32) {
	b, _ := t.memory.Read(address, length) // out of bounds, the instruction will trap
	for i := 0; i < len(b); i += osPage {
		b[i]++ // reading is not enough, and the compiler drops b[i] = b[i]
		if i%touchStep == 0 {
			t.checkTime()
		}
		b[i]--
	}
}

// Charge pays, in advance, for the work of a host function. It may end the call as Refuel does.
func (t *Tank) Charge(fuel int64) {
	rest := int64(t.fuel.Get()) - fuel
	t.fuel.Set(uint64(rest))
	if rest < 0 {
		t.Refuel()
	}
}
