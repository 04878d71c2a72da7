package sipnet

import (
	"net"
	"slices"
	"testing"
)

type urgentText string

func (u urgentText) Urgent(_ Peer, datagram []byte) bool { return string(datagram) == string(u) }

func TestAnUrgentDatagramPassesThoseAheadOfItInTheSocket(t *testing.T) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	sent := append(slices.Repeat([]string{"routine"}, 3*readBatch), "emergency")
	for _, text := range sent {
		if _, err := conn.WriteTo([]byte(text), conn.LocalAddr()); err != nil {
			t.Fatal(err)
		}
	}

	var served []string
	serve := func(data []byte, _ Peer) { served = append(served, string(data)) }
	r := newReader(urgentText("emergency"), backlog{serve: serve, shed: serve})
	err = newSocket(conn).raw.Read(func(fd uintptr) bool {
		for r.turn(fd) {
		}
		return len(served) == len(sent)
	})
	if at := slices.Index(served, "emergency"); err != nil || at != 0 {
		t.Errorf("%d were served before it; error: %v", at, err)
	}
}
