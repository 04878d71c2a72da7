package admin

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"time"

	"example.com/iopsgw/gateway/internal/admin/capture"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/eventlog"
)

const (
	maxStreams     = 32
	writeTimeout   = 30 * time.Second       // for each write, so a stream may last
	streamTick     = 250 * time.Millisecond // how soon a stream tells of an event
	statusInterval = time.Second
)

// stream is an answer that may go on for long. It gives up on a client that stops reading, or whose token is revoked.
type stream struct {
	*call
	*http.ResponseController
	server *Server
}

func (s stream) Write(b []byte) (int, error) {
	if _, valid := s.server.tokenOf(s.Request); !valid {
		return 0, errNoToken
	}
	_ = s.SetWriteDeadline(time.Now().Add(writeTimeout))
	n, err := s.w.Write(b)
	return n, cmp.Or(err, s.Flush())
}

// stream starts the answer and has write make it. With an extension, it is a file to save.
func (s *Server) stream(c *call, contentType, extension string, write func(io.Writer) error) error {
	if c.invalid != nil {
		return c.invalid
	}
	select {
	case s.streams <- struct{}{}:
		defer func() { <-s.streams }()
	default:
		return refuse(http.StatusServiceUnavailable, "%d consoles, exports and captures are open already", maxStreams)
	}
	c.started = true
	c.w.Header().Set("Content-Type", contentType)
	if extension != "" {
		c.w.Header().Set("Content-Disposition",
			fmt.Sprintf(`attachment; filename="%s-%s.%s"`, s.board.Realm, time.Now().UTC().Format("20060102T150405Z"), extension))
	}
	w := stream{c, http.NewResponseController(c.w), s}
	_ = w.SetReadDeadline(time.Time{})
	err := write(w)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.stalledStreams.Add(1)
	}
	return err
}

// events sends the status each second, and sooner after an event, and each event of the journal.
func (s *Server) events(c *call) error {
	log := s.journal.Incident
	seq := log.Last()
	if resume, err := strconv.ParseUint(c.Header.Get("Last-Event-ID"), 10, 64); err == nil {
		seq = min(seq, resume)
	}
	return s.stream(c, "text/event-stream", "", func(to io.Writer) error {
		w := bufio.NewWriterSize(to, 32<<10)
		send := func(head string, data any) error {
			text, err := json.Marshal(data)
			_, writeErr := fmt.Fprintf(w, "%s\ndata: %s\n\n", head, text)
			return errors.Join(err, writeErr)
		}
		ticker := time.NewTicker(streamTick)
		defer ticker.Stop()
		for due := (time.Time{}); ; {
			last, err := log.Follow(seq, func(events []api.Event) (err error) {
				for _, e := range events {
					err = cmp.Or(err, send(fmt.Sprint("event: journal\nid: ", e.Seq), e))
				}
				return err
			})
			if now := time.Now(); last != seq || now.After(due) {
				seq, due = last, now.Add(statusInterval-streamTick/2)
				err = cmp.Or(err, send("event: status", s.board.Status()), w.Flush())
			}
			if err != nil {
				return err
			}
			select {
			case <-c.Context().Done():
				return nil
			case <-ticker.C:
			}
		}
	})
}

func (s *Server) export(c *call) error {
	log, filter := s.selection(c)
	format, contentType := eventlog.JSONLines, "application/jsonl"
	if c.choice("format", string(eventlog.JSONLines), string(eventlog.CSV)) == string(eventlog.CSV) {
		format, contentType = eventlog.CSV, "text/csv; charset=utf-8"
	}
	return s.stream(c, contentType, string(format), func(w io.Writer) error { return eventlog.Export(w, format, log.Export, filter) })
}

func (s *Server) capture(c *call) error {
	seconds := c.number("seconds", 30, 1, int(capture.MaxDuration/time.Second))
	packets := c.number("packets", capture.MaxPackets, 1, capture.MaxPackets)
	from, err := netip.ParseAddr(c.text("from"))
	if err != nil && c.text("from") != "" {
		c.fault("from", "a handset's IP address")
	}
	if !s.capturing.TryLock() {
		return refuse(http.StatusConflict, "another capture is running")
	}
	defer s.capturing.Unlock()

	return s.stream(c, "application/x-pcapng", "pcapng", func(w io.Writer) error {
		c.audit.Detail = fmt.Sprintf("up to %d s and %d packets, from %s", seconds, packets, cmp.Or(c.text("from"), "everyone"))
		s.record(c, nil) // before anyone is overheard

		ctx, cancel := context.WithTimeout(c.Context(), time.Duration(seconds)*time.Second)
		defer cancel()
		recording := capture.New(from.Unmap(), &s.missedByCaptures)
		s.board.Plane.SetTap(recording.Tap)
		defer s.board.Plane.SetTap(nil)
		return recording.Write(ctx, w, packets)
	})
}
