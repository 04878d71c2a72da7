package siteca

import (
	"bytes"
	"crypto/tls"
	"net/netip"
	"testing"
	"time"
)

func authority(t *testing.T) *tls.Certificate {
	cert, key, err := New("north.iops.example", netip.MustParseAddr("192.0.2.1"))
	if err != nil {
		t.Fatal(err)
	}
	ca, err := tls.X509KeyPair(cert, key)
	if err != nil {
		t.Fatal(err)
	}
	return &ca
}

func TestTheAuthorityVouchesOnlyForTheSite(t *testing.T) {
	ca := authority(t)
	for host, covered := range map[string]bool{
		"192.0.2.1": true, "10.45.0.1": true, "fd00::1": true, "radio.north.iops.example": true, "gateway.local": true,
		"192.0.2.2": false, "2001:db8::1": false, "bank.example": false, "south.iops.example": false,
	} {
		if err := Covers(ca, time.Now(), host); (err == nil) != covered {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func TestACertificateIsStableAndNeverAboutToRunOut(t *testing.T) {
	ca, now := authority(t), time.Now()
	issue := func(at time.Time) *tls.Certificate {
		c, err := Issue(ca, at, "10.45.0.1")
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	for _, at := range []time.Time{now.Add(300 * day), time.Unix(0, 0)} {
		if !bytes.Equal(issue(at).Leaf.Raw, issue(now).Leaf.Raw) {
			t.Errorf("at %v it is another", at)
		}
	}
	for at := now; at.Before(now.AddDate(10, 0, 0)); at = at.Add(97 * day) {
		if c := issue(at).Leaf; at.Sub(c.NotBefore) < 100*day || c.NotAfter.Sub(at) < 100*day || c.NotAfter.Sub(c.NotBefore) > 825*day {
			t.Errorf("at %v it lasts from %v to %v", at, c.NotBefore, c.NotAfter)
		}
	}
}
