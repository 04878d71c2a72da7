package links

import (
	"os/exec"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestARadioWaitsForItsFirstRoute(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		w := newWorld(t, "")
		h := w.host()
		w.Write("engine1.yaml", []byte("{version: 1, server: 10.45.0.1, port: 6000, realm: iops.example, id: engine1, password: secret}"))
		var out strings.Builder
		radio := exec.CommandContext(t.Context(), testenv.Binary(t), "client", "-c", "engine1.yaml", "--timeout", e2e.Patience.String())
		radio.Dir, radio.Stdin, radio.Stdout, radio.Stderr = w.Dir, strings.NewReader("send text hello\n"), &out, &out
		var err error
		h.Do(func() { err = radio.Start() })
		e2e.Must(t, err)
		h.run("for i in $(seq 600); do ss -Hlun sport = :6000 | grep -q . && break; sleep 0.1; done") // it has started
		h.attach("10.45.2.1")
		if err := radio.Wait(); err != nil || !e2e.HoldsAll(out.String(), []string{"ready user=engine1 address=10.45.2.1:6000", "taken by the gateway"}) {
			t.Errorf("%v:\n%s", err, &out)
		}
	})
}
