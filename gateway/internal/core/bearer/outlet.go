package bearer

import (
	"fmt"
	"net"
	"net/netip"

	"example.com/iopsgw/internal/mcast"
)

// outlet is what a sender's socket is tied to on this machine, because the core was told to expect it.
type outlet struct {
	source netip.Addr     // zero if the routes choose it
	ifi    *net.Interface // likewise nil
}

// UpInterface finds a network interface that is up.
func UpInterface(name string) (*net.Interface, error) {
	ifi, err := mcast.Interface(name)
	if err == nil && ifi.Flags&net.FlagUp == 0 {
		err = fmt.Errorf("interface %s is down", name)
	}
	return ifi, err
}

// CheckInterface says why a socket that was opened on ifi can no longer send there, if that is so.
func CheckInterface(ifi *net.Interface) error {
	now, err := UpInterface(ifi.Name)
	if err == nil && now.Index != ifi.Index {
		err = fmt.Errorf("interface %s was replaced", ifi.Name)
	}
	return err
}

// Check says why the bearer must be set up anew, if the interface or the address that it sends from has gone.
func (s *Sender) Check() error {
	if s.outlet.ifi != nil {
		if err := CheckInterface(s.outlet.ifi); err != nil {
			return err
		}
	}
	if source := s.outlet.source; source.IsValid() && mcast.IsForeign(source) {
		return fmt.Errorf("this machine no longer has the address %v", source)
	}
	return nil
}
