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
	slice = 10_000 // fuel handed out at once: a few microseconds' worth

	// No slice takes this long to run. Beyond it the thread was not running,
	// and a busy machine is no fault of the module's.
	longestSlice = time.Millisecond

	stackSize = 2 << 20
	frameSize = 512 // at least, so calls nest at most 4,096 deep
)

// A Tank feeds one instance of a metered module.
//
// Fuel is the limit that counts, as it is the same on every machine. Time backs
// it up against code whose instructions are unusually slow, as in cache misses.
type Tank struct {
	fuel, stack api.MutableGlobal

	budget   int64
	reserve  int64 // not yet handed out
	timeLeft time.Duration
	lastSeen time.Time // zero during the first slice, so that a short call reads no clock
}

// NewTank returns an empty tank for an instance.
func NewTank(instance api.Module) *Tank {
	return &Tank{
		fuel:  instance.ExportedGlobal(fuelExport).(api.MutableGlobal),
		stack: instance.ExportedGlobal(stackExport).(api.MutableGlobal),
	}
}

// Fill sets the budget for what is called next.
func (t *Tank) Fill(fuel int64, limit time.Duration) {
	t.budget, t.timeLeft, t.lastSeen = fuel, limit, time.Time{}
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

// Used returns the fuel spent since Fill.
func (t *Tank) Used() int64 { return t.budget - max(t.left(), 0) }

// Grant raises the budget.
func (t *Tank) Grant(fuel int64) {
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
	now := time.Now()
	if !t.lastSeen.IsZero() {
		t.timeLeft -= min(now.Sub(t.lastSeen), longestSlice)
	}
	if t.timeLeft < 0 {
		panic(ErrTime)
	}
	t.lastSeen = now
	t.handOut(left)
}

// Charge pays, in advance, for the work of a host function. It may end the call as Refuel does.
func (t *Tank) Charge(fuel int64) {
	rest := int64(t.fuel.Get()) - fuel
	t.fuel.Set(uint64(rest))
	if rest < 0 {
		t.Refuel()
	}
}
