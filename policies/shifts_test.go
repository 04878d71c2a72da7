package policies_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
)

func TestADateThatCannotBeReadIsRefusedBeforeItIsNeeded(t *testing.T) {
	var good strings.Builder
	good.WriteString("user,start,end\n")
	for i := range 600 { // more than are all tried
		fmt.Fprintf(&good, "unit%d,2026-01-31 08:00,20:00\n", i)
	}
	bad, path := good.String()+"late,1/2/2026 8:00,20:00\n", filepath.Join(t.TempDir(), "shifts.csv")
	spec, options := plugins.Spec{Name: "s", Path: "builtin:shifts", Data: map[string]string{"shifts": path}}, plugins.Options{Builtin: policies.FS}
	save := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	refused := func(how string, reason any) {
		t.Helper()
		if text := fmt.Sprint(reason); !strings.Contains(text, `table shifts, at "late"`) || !strings.Contains(text, "set dates to day_first or month_first") {
			t.Errorf("%s: %s", how, text)
		}
	}

	save(good.String())
	host, err := plugins.New([]plugins.Spec{spec}, options)
	if err != nil {
		t.Fatal(err)
	}
	defer host.Close()
	refused("uploaded", host.TryTable("s", "shifts", []byte(bad)))
	save(bad)
	refused("checked", plugins.Check([]plugins.Spec{spec}, options))
	_ = host.Apply([]plugins.Spec{spec}) // the status has the outcome
	refused("saved", host.Status()[0].RefusedReason)

	spec.Config = []byte(`{"dates": "day_first"}`)
	if err := plugins.Check([]plugins.Spec{spec}, options); err != nil {
		t.Error(err)
	}
}
