package admin

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
)

type schema struct {
	Ref        string `yaml:"$ref"`
	Type       yaml.Node
	Enum       []string
	Required   []string
	Properties map[string]schema
	Items      *schema
}

type parameter struct {
	Ref      string `yaml:"$ref"`
	Name, In string
}

type openAPI struct {
	Paths map[string]map[string]struct {
		Role       string `yaml:"x-role"`
		Parameters []parameter
	}
	Components struct {
		Schemas    map[string]schema
		Parameters map[string]parameter
	}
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
	doc, described, served := readOpenAPI(t), map[string]string{}, map[string]string{}
	for path, operations := range doc.Paths {
		for method, operation := range operations {
			var query []string
			for _, p := range operation.Parameters {
				if p.Ref != "" {
					p = doc.Components.Parameters[strings.TrimPrefix(p.Ref, "#/components/parameters/")]
				}
				if p.In == "query" {
					query = append(query, p.Name)
				}
			}
			described[strings.ToUpper(method)+" "+strings.TrimSuffix(path+"?"+strings.Join(query, "&"), "?")] = operation.Role
		}
	}
	var actions []string
	for _, r := range (&Server{board: &board.Board{}, control: struct{ Control }{}}).routes() {
		role := api.ReadOnly
		if r.action != "" {
			role, actions = api.Admin, append(actions, r.action)
		} else if r.method != "GET" {
			t.Errorf("%s %s is not audited", r.method, r.path)
		}
		served[r.method+" "+r.path] = string(role)
	}
	if diff := cmp.Diff(described, served); diff != "" {
		t.Errorf("described (-) and served (+):\n%s", diff)
	}
	if described := doc.Components.Schemas["Event"].Properties["action"].Enum; !slices.Equal(described, actions) {
		t.Errorf("the actions are %v, and are described as %v", actions, described)
	}
	if described := doc.Components.Schemas["Kind"].Enum; fmt.Sprint(described) != fmt.Sprint(api.Kinds) {
		t.Errorf("the kinds are %v, and are described as %v", api.Kinds, described)
	}
}

func TestOpenAPIHasEveryField(t *testing.T) {
	doc := readOpenAPI(t)
	for _, v := range []any{
		board.Status{}, api.Emergencies{}, api.Clearing{}, api.Users{}, api.Census{}, api.Decision{}, api.Event{}, api.Period{},
		api.Visitors{}, api.VisitorsPlan{}, api.Installed{}, api.Bundle{}, api.Cleared{}, plugins.Details{}, plugins.StateList{}, api.Token{}, api.Error{},
		api.Invite{}, api.Invitations{}, api.AllCallRequest{}, api.AllCall{},
	} {
		typ := reflect.TypeOf(v)
		doc.compare(t, typ.Name(), schema{Ref: typ.Name()}, typ)
	}
}

func (doc openAPI) compare(t *testing.T, at string, s schema, typ reflect.Type) {
	if s.Ref != "" {
		s = doc.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")]
	}
	switch _, isText := typ.MethodByName("MarshalText"); {
	case typ == reflect.TypeFor[json.RawMessage](): // free-form
	case isText || typ.Kind() == reflect.String || typ == reflect.TypeFor[[]byte]():
		if s.Type.Value != "string" && s.Enum == nil {
			t.Errorf("%s is a string", at)
		}
	case typ.Kind() == reflect.Bool && s.Type.Value != "boolean":
		t.Errorf("%s is a boolean", at)
	case typ.Kind() >= reflect.Int && typ.Kind() <= reflect.Uint64 && s.Type.Value != "integer":
		t.Errorf("%s is an integer", at)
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
