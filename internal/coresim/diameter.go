package coresim

import (
	"context"
	"maps"
	"net/netip"
	"time"

	"example.com/iopsgw/internal/diameter"
)

// peer is a GCS AS or an AF, connected directly or through a relay. One host may be both, by two connections.
type peer struct {
	peerKey
	realm string
	conn  *diameter.Conn // that its last request came by
	epoch uint32         // its count of restarts; zero until it tells one
}

type peerKey struct {
	host string
	app  diameter.App
}

func (s *Sim) host() string { return "core." + s.opts.Realm }

func (s *Sim) serveDiameter() {
	for {
		tcp, err := s.diameter.Accept()
		if err != nil {
			return
		}
		s.mu.Lock()
		born := s.epoch
		s.mu.Unlock()
		node := diameter.Node{
			Host: s.host(), Realm: s.opts.Realm, Apps: []diameter.App{diameter.MB2C, diameter.Rx},
			StateID: born, Timeout: timeout, Watchdog: watchdog,
		}
		if s.opts.Profile == Open5GS {
			node.Product = "freediameter"
		}
		node.Handle = func(conn *diameter.Conn, m *diameter.Message) {
			s.mu.Lock()
			if s.epoch != born { // it was read before a restart, which lost it
				s.mu.Unlock()
				return
			}
			result, fields := s.serveRequest(conn, m, localIP(tcp.LocalAddr()))
			delay := s.delay
			s.mu.Unlock()
			s.answer(conn, m, delay, result, fields)
		}
		s.tasks.Go(func() {
			conn, err := diameter.Accept(s.ctx, tcp, node)
			if err != nil {
				s.opts.Log.Warn("Diameter peer refused", "reason", err)
				return
			}
			<-conn.Done()
			conn.Close()
		})
	}
}

func (s *Sim) answer(conn *diameter.Conn, m *diameter.Message, delay time.Duration, result diameter.Result, fields []diameter.Field) {
	if err := m.Fault(); err != nil {
		s.opts.Log.Warn("Diameter request refused", "reason", err)
	}
	if delay == 0 {
		conn.Answer(m, result, fields...)
		return
	}
	s.tasks.Go(func() {
		s.pause(delay)
		conn.Answer(m, result, fields...)
	})
}

// serveRequest checks what all requests share. Conn.Answer turns any fault found in m into the answer.
func (s *Sim) serveRequest(conn *diameter.Conn, m *diameter.Message, local netip.Addr) (diameter.Result, []diameter.Field) {
	id := diameter.SessionID.Need(m.Group)
	host, realm := diameter.OriginHost.Need(m.Group), diameter.OriginRealm.Need(m.Group)
	if host == "" {
		diameter.OriginHost.Reject(m.Group, host)
	}
	if app := diameter.AuthApplicationID.Need(m.Group); diameter.App(app) != m.App {
		diameter.AuthApplicationID.Reject(m.Group, app)
	}
	toRealm := diameter.DestinationRealm.Need(m.Group)
	toHost, addressed := diameter.DestinationHost.Get(m.Group)
	key := peerKey{host, m.App}
	switch {
	case m.Fault() != nil:
		return 0, nil
	case !m.Proxiable():
		return diameter.InvalidHeaderBits, nil
	case toRealm != s.opts.Realm:
		return diameter.RealmNotServed, nil
	case addressed && toHost != s.host():
		return diameter.UnableToDeliver, nil
	case s.peers[key] == nil && len(s.peers) >= maxPeers:
		return diameter.TooBusy, nil
	case s.peers[key] == nil:
		s.peers[key] = &peer{peerKey: key}
	}
	from := s.peers[key]
	from.realm, from.conn = realm, conn

	switch {
	case m.App == diameter.MB2C && m.Command == diameter.GCSAction:
		s.observe(from, m, diameter.RestartCounter)
		return s.act(host, m, local)
	case m.App == diameter.Rx && m.Command == diameter.AA && s.opts.Profile == Open5GS: // which neither reads nor sends Origin-State-Id
		return s.authorize(from, id, m), []diameter.Field{diameter.AuthApplicationID.Of(uint32(diameter.Rx))}
	case m.App == diameter.Rx && m.Command == diameter.AA:
		s.observe(from, m, diameter.OriginStateID)
		return s.authorize(from, id, m), []diameter.Field{
			diameter.AuthApplicationID.Of(uint32(diameter.Rx)), diameter.Class.Of([]byte("sim")), diameter.OriginStateID.Of(s.epoch),
		}
	case m.App == diameter.Rx && m.Command == diameter.SessionTermination:
		return s.terminate(id, m), []diameter.Field{diameter.OriginStateID.Of(s.epoch)}
	}
	return diameter.CommandUnsupported, nil
}

// observe frees what a peer held before it restarted.
func (s *Sim) observe(from *peer, m *diameter.Message, counter diameter.AVP[uint32]) {
	epoch, ok := counter.Get(m.Group)
	if !ok {
		return
	}
	last := from.epoch
	if from.epoch = epoch; last == 0 || epoch <= last {
		return
	}
	if m.App == diameter.MB2C {
		s.deallocateAll(from.host)
	} else {
		maps.DeleteFunc(s.sessions, func(_ string, session *session) bool { return session.owner == from.host })
	}
}

// request sends a request of our own to a peer, in the background.
func (s *Sim) request(to *peer, command diameter.Command, session string, fields ...diameter.Field) {
	conn := to.conn
	fields = append([]diameter.Field{diameter.DestinationRealm.Of(to.realm), diameter.DestinationHost.Of(to.host)}, fields...)
	s.notifyAsync(func(ctx context.Context) error {
		_, err := conn.Request(ctx, to.app, command, session, fields...)
		return err
	})
}
