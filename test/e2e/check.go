package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"example.com/iopsgw/test/testenv"
)

// Patience bounds every wait. Nothing waits that long unless it fails.
const Patience = 30 * time.Second

// Context returns a context that ends after Patience, or with the test.
func Context(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Must ends the test if there is an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// HoldsAll reports whether text contains every part.
func HoldsAll(text string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// ValidateXML has xmllint check bodies against the published schema.
func ValidateXML(t *testing.T, bodies []string) {
	t.Helper()
	dir, args := t.TempDir(), []string{"--noout", "--nonet", "--schema", filepath.Join(testenv.Root(t), "docs/iopsgw.xsd")}
	for i, body := range bodies {
		args = append(args, fmt.Sprintf("%d.xml", i))
		Must(t, os.WriteFile(filepath.Join(dir, args[len(args)-1]), []byte(body), 0o600))
	}
	Run(t, dir, testenv.Program(t, "xmllint"), args...)
}

// CheckMetrics holds the metrics to Prometheus's conventions, and to the manual.
func CheckMetrics(t *testing.T, text string) {
	t.Helper()
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("metrics: %v, %v", problems, err)
	}
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operators/api.md"))
	Must(t, err)
	for _, name := range regexp.MustCompile(`# TYPE iopsgw_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(manual), "`"+name[1]+"`") {
			t.Errorf("the metric %s is not in docs/operators/api.md", name[1])
		}
	}
}
