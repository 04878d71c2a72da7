//go:build linux

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

// gstreamer starts one process with a multiudpsink for each group.
func (b *bench) gstreamer(groups []int) (*relay, error) {
	r, args := &relay{name: "GStreamer", port: func(group int) uint16 { return uint16(6000 + group) }}, []string{"-q"}
	for _, g := range groups {
		var clients []string
		for n := range listeners(g) {
			clients = append(clients, member{g, n + 1}.addr().String())
		}
		args = append(args, strings.Fields(fmt.Sprintf("udpsrc address=%s port=%d ! multiudpsink bind-address=%[1]s sync=false async=false clients=%[3]s",
			relayAddr, r.port(g), strings.Join(clients, ",")))...)
	}
	var err error
	r.process, err = rig.Start(b.dir, "gst-launch-1.0", args...)
	return r, err
}

// rtpengine starts it in user space, with one publisher and a subscription for each listener.
func (b *bench) rtpengine(group int) (*relay, error) {
	const control = "127.0.0.1:2223"
	var files syscall.Rlimit // set explicitly, a child inherits it
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files)
	_ = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &files)
	p, err := rig.Start(b.dir, "rtpengine", strings.Fields("--config-file=none -f -E -L 4 --table=-1 --port-min=30000 --port-max=40000 --num-threads=1 "+
		"--timeout=3600 --silent-timeout=3600 --listen-ng="+control+" --interface="+relayAddr.String())...)
	if err != nil {
		return nil, err
	}
	port, err := subscribeAll(control, group)
	if err != nil {
		p.Stop(syscall.SIGKILL)
	}
	return &relay{name: "rtpengine", process: p, port: func(int) uint16 { return port }}, err
}

// command is a request of rtpengine's control protocol.
type command struct {
	Command string `json:"command"`
	Call    string `json:"call-id"`
	From    string `json:"from-tag,omitempty"`
	To      string `json:"to-tag,omitempty"`
	SDP     string `json:"sdp,omitempty"`
}

type answer struct {
	command
	Error string `json:"error-reason"`
}

func subscribeAll(control string, group int) (port uint16, err error) {
	conn, err := net.Dial("udp", control)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	cookie, buf := 0, make([]byte, 1<<16)
	ask := func(c command) (a answer, err error) {
		cookie, c.Call = cookie+1, "call"
		request, _ := json.Marshal(c)
		_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
		_, _ = fmt.Fprintf(conn, "%d %s", cookie, request)
		n, err := conn.Read(buf)
		_, reply, _ := strings.Cut(string(buf[:n]), " ")
		if err = cmp.Or(err, json.Unmarshal([]byte(reply), &a)); err != nil || a.Error != "" {
			return a, fmt.Errorf("rtpengine: %s: %v %s", c.Command, err, a.Error) //nolint:errorlint // it may be nil
		}
		return a, nil
	}
	sdp := func(at netip.AddrPort, direction string) string {
		return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 96\r\na=rtpmap:96 opus/48000/2\r\na=%s\r\n", at.Addr(), at.Port(), direction)
	}
	for range 100 {
		if _, err = ask(command{Command: "ping"}); err == nil {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	a, err := ask(command{Command: "publish", From: "talker", SDP: sdp(member{group, 0}.addr(), "sendonly")})
	_, media, _ := strings.Cut(a.SDP, "m=audio")
	_, _ = fmt.Sscan(media, &port)
	for n := 1; n <= listeners(group) && err == nil; n++ {
		if a, err = ask(command{Command: "subscribe request", From: "talker"}); err == nil {
			_, err = ask(command{Command: "subscribe answer", To: a.To, SDP: sdp(member{group, n}.addr(), "recvonly")})
		}
	}
	return port, err
}
