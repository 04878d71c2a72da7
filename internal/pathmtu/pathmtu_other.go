//go:build !linux

package pathmtu

// SetFD leaves the system's defaults.
func SetFD(int) {}
