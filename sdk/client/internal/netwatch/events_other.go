//go:build !linux

package netwatch

// events is never made here: the watcher asks at intervals.
type events struct{}

func subscribe() *events                              { return nil }
func (*events) forward(chan<- struct{}) (stop func()) { return func() {} }
