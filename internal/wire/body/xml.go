package body

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
)

// maxDepth bounds nesting, unknown elements included. The bodies themselves need three levels.
const maxDepth = 16

// Body is a pointer to one of this package's documents.
type Body interface{ element() string }

// writers spare each encoder the 4 KiB that it would allocate.
var writers = sync.Pool{New: func() any { return bufio.NewWriter(nil) }}

// Marshal returns b as XML.
func Marshal(b Body) []byte {
	var out bytes.Buffer
	buffered := writers.Get().(*bufio.Writer)
	defer writers.Put(buffered)
	buffered.Reset(&out)
	start := xml.StartElement{Name: xml.Name{Space: Namespace, Local: b.element()}}
	if err := xml.NewEncoder(buffered).EncodeElement(b, start); err != nil {
		panic(err) // only a type that encoding/xml cannot write fails
	}
	return out.Bytes()
}

// Unmarshal fills b from data and checks its mandatory parts. It ignores unknown elements and attributes.
func Unmarshal(data []byte, b Body) error {
	in := &tokenFilter{decoder: xml.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\ufeff")))), root: b.element()}
	in.decoder.CharsetReader = func(string, io.Reader) (io.Reader, error) { return nil, errors.New("only UTF-8 is read") }

	err := xml.NewTokenDecoder(in).Decode(b)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the body holds no %s element", in.root)
	}
	for err == nil {
		_, err = in.Token()
	}
	if number, ok := errors.AsType[*strconv.NumError](err); ok {
		err = fmt.Errorf("the value %.40q is not allowed", number.Num)
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("bad XML at %.40s: %w", in.at(), err)
	}
	if c, ok := b.(interface{ check() error }); ok {
		return c.check()
	}
	return nil
}

// tokenFilter does what encoding/xml leaves out: it bounds depth, insists on one root, and
// hides other namespaces, whose names would otherwise be taken for ours.
type tokenFilter struct {
	decoder    *xml.Decoder
	root, last string
	depth      int
}

func (s *tokenFilter) at() string {
	if s.last == "" {
		return "the start"
	}
	return s.last
}

func (s *tokenFilter) Token() (xml.Token, error) {
	token, err := s.decoder.Token()
	switch t := token.(type) {
	case xml.Directive:
		return nil, errors.New("a DOCTYPE is not allowed")
	case xml.CharData:
		if s.depth == 0 && len(bytes.TrimSpace(t)) > 0 {
			return nil, errors.New("text outside the root element")
		}
	case xml.StartElement:
		return s.start(t)
	case xml.EndElement:
		s.depth--
		return xml.EndElement{Name: local(t.Name)}, nil
	}
	return token, err
}

func (s *tokenFilter) start(t xml.StartElement) (xml.Token, error) {
	switch name := local(t.Name); {
	case s.depth == 0 && s.last != "":
		return nil, errors.New("a second root element")
	case s.depth == 0 && name.Local != s.root:
		return nil, fmt.Errorf("the root element must be %s, in the namespace %s", s.root, Namespace)
	case s.depth == maxDepth:
		return nil, fmt.Errorf("nested deeper than %d levels", maxDepth)
	default:
		s.depth++
		s.last, t.Name = t.Name.Local, name
	}
	t.Attr = slices.DeleteFunc(t.Attr, func(a xml.Attr) bool { return a.Name.Space != "" || a.Name.Local == "xmlns" })
	return t, nil
}

func local(name xml.Name) xml.Name {
	if name.Space != Namespace && name.Space != "" {
		return xml.Name{Local: "foreign"}
	}
	return xml.Name{Local: name.Local}
}
