// Package systemd tells a service manager how the process is doing (sd_notify(3)). Without one it does nothing.
package systemd

import (
	"context"
	"net"
	"os"
	"strconv"
	"time"
)

// What a service may say.
const (
	Ready    = "READY=1"
	Stopping = "STOPPING=1"
	alive    = "WATCHDOG=1"
)

const sendTimeout = time.Second

// Notify sends a state to the socket in $NOTIFY_SOCKET.
func Notify(state string) error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(sendTimeout))
	_, err = conn.Write([]byte(state))
	return err
}

// Watchdog feeds the manager's watchdog, if it has one for this process, each time
// that probe returns, until ctx ends. So a probe that hangs gets the process restarted.
func Watchdog(ctx context.Context, probe func()) {
	microseconds, _ := strconv.ParseInt(os.Getenv("WATCHDOG_USEC"), 10, 48)
	if pid := os.Getenv("WATCHDOG_PID"); microseconds <= 0 || pid != "" && pid != strconv.Itoa(os.Getpid()) {
		return
	}
	ticker := time.NewTicker(time.Duration(microseconds) * time.Microsecond / 3)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			probe()
			_ = Notify(alive) // the manager notices
		}
	}
}
