package admin

import (
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/internal/api"
)

type schema struct {
	Ref        string `yaml:"$ref"`
	Required   []string
	Properties map[string]schema
	Items      *schema
}

type openAPI struct {
	Paths map[string]map[string]struct {
		Role string `yaml:"x-role"`
	}
	Components struct{ Schemas map[string]schema }
}

func readOpenAPI(t *testing.T) (doc openAPI) {
	text, err := os.ReadFile("../../../docs/openapi.yaml")
	if err == nil {
		err = yaml.Unmarshal(text, &doc)
	}
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func TestOpenAPIHasEveryRouteWithItsRole(t *testing.T) {
	described, served := map[string]string{}, map[string]string{}
	for path, operations := range readOpenAPI(t).Paths {
		for method, operation := range operations {
			described[strings.ToUpper(method)+" "+path] = operation.Role
		}
	}
	for _, r := range (&Server{board: &board.Board{}, control: struct{ Control }{}}).routes() {
		role := api.ReadOnly
		if r.action != "" {
			role = api.Admin
		} else if r.method != "GET" {
			t.Errorf("%s %s is not audited", r.method, r.path)
		}
		served[r.method+" "+r.path] = string(role)
	}
	if !maps.Equal(described, served) {
		t.Errorf("described: %v\nserved: %v", described, served)
	}
}

func TestOpenAPIHasEveryField(t *testing.T) {
	doc := readOpenAPI(t)
	for _, v := range []any{api.Status{}, api.Users{}, api.Census{}, api.Decision{}, api.Event{}, api.Period{}, api.Installed{}, api.Token{}, api.Error{}} {
		typ := reflect.TypeOf(v)
		doc.compare(t, typ.Name(), schema{Ref: typ.Name()}, typ)
	}
}

func (doc openAPI) compare(t *testing.T, at string, s schema, typ reflect.Type) {
	if s.Ref != "" {
		s = doc.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")]
	}
	switch _, isText := typ.MethodByName("MarshalText"); {
	case isText:
	case typ.Kind() == reflect.Pointer:
		doc.compare(t, at, s, typ.Elem())
	case typ.Kind() == reflect.Slice && s.Items == nil:
		t.Errorf("%s is an array", at)
	case typ.Kind() == reflect.Slice:
		doc.compare(t, at, *s.Items, typ.Elem())
	case typ.Kind() == reflect.Struct:
		left := maps.Clone(s.Properties)
		for _, f := range reflect.VisibleFields(typ) {
			name, omitted, _ := strings.Cut(f.Tag.Get("json"), ",")
			if f.Anonymous || name == "-" || typ.Name() == "ShadowStatus" && name == "shadow" { // a shadow has none of its own
				continue
			}
			property, described := left[name]
			if delete(left, name); !described || slices.Contains(s.Required, name) != (omitted == "") {
				t.Errorf("%s.%s: described: %v, required: %v", at, name, described, slices.Contains(s.Required, name))
			}
			doc.compare(t, at+"."+name, property, f.Type)
		}
		for name := range left {
			t.Errorf("%s.%s is described and does not exist", at, name)
		}
	}
}
