package n5

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/sbi"
)

func TestNothingIsDeletedAtAPCFWithoutGET(t *testing.T) {
	pcf := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			t.Errorf("%s was deleted unseen", r.URL)
		}
		w.WriteHeader(http.StatusMethodNotAllowed)
	}))
	pcf.Config.Protocols = sbi.Protocols()
	pcf.Start()
	defer pcf.Close()
	p, err := New(Config{SBIConfig: link.SBIConfig{URL: pcf.URL, Timing: link.Timing{Timeout: time.Minute, Watchdog: time.Minute}}}, session.Profile{}, nil)
	if err == nil {
		err = p.Open(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	if err := p.Reclaim(t.Context(), "a", session.Ref{Name: sbi.AppSessions + "/1"}); !errors.Is(err, errors.ErrUnsupported) {
		t.Error(err)
	}
}
