// Command notices writes the licence notices of everything that is linked into an iopsgw binary.
// It fails if a part has none. Run it in the checkout that the binary was built from.
//
//	go run ./packaging/notices BINARY
package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
)

const preface = `Notices of other people's work in iopsgw

The iopsgw program contains the software that is listed here. Each notice
covers only the parts that are named above it. None covers iopsgw itself.
`

// notice is one text, and the part that it covers.
type notice struct{ part, text string }

func main() {
	if err := run(os.Stdout, os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "notices:", err)
		os.Exit(1)
	}
}

func run(w io.Writer, args []string) error {
	if len(args) != 1 {
		return errors.New("name one binary")
	}
	ofGo, checkout, err := goNotices(args[0])
	if err != nil {
		return err
	}
	ofRust, err := rustNotice(checkout)
	if err != nil {
		return err
	}
	_, err = w.Write(format(append(ofGo, ofRust)))
	return err
}

// format gives a text that several parts share only once.
func format(notices []notice) []byte {
	var texts []string
	parts := map[string][]string{}
	for _, n := range notices {
		if parts[n.text] == nil {
			texts = append(texts, n.text)
		}
		parts[n.text] = append(parts[n.text], n.part)
	}
	out, rule := bytes.NewBufferString(preface), strings.Repeat("=", 78)
	for _, text := range texts {
		fmt.Fprintf(out, "\n%s\n%s\n%[1]s\n\n%[3]s\n", rule, strings.Join(parts[text], "\n"), strings.Trim(text, "\n"))
	}
	return out.Bytes()
}
