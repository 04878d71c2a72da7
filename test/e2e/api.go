package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
)

// API is a client of the operator's HTTP API. It shares no code with the product's own client.
type API struct {
	*Gateway
	Token, TokenFile string
}

// API returns a client with the admin's token, read from where the log says that it is.
func (g *Gateway) API() API {
	g.T.Helper()
	var line struct {
		TokenIn string `json:"token_in"`
	}
	Must(g.T, json.Unmarshal([]byte(g.Logged("console open")[0]), &line))
	token, err := os.ReadFile(line.TokenIn)
	Must(g.T, err)
	return API{g, strings.TrimSpace(string(token)), line.TokenIn}
}

// Open takes a request such as "GET /status". A path with no slash before it is outside the API.
func (a API) Open(request, body string, headers ...string) *http.Response {
	a.T.Helper()
	method, path, _ := strings.Cut(request, " ")
	if strings.HasPrefix(path, "/") {
		path = "api/v1" + path
	}
	r, err := http.NewRequestWithContext(Context(a.T), method, fmt.Sprintf("http://%s/%s", a.Admin, path), strings.NewReader(body))
	Must(a.T, err)
	for _, h := range append([]string{"Authorization: Bearer " + a.Token}, headers...) {
		name, value, _ := strings.Cut(h, ": ")
		r.Header.Set(name, value)
	}
	res, err := http.DefaultClient.Do(r)
	Must(a.T, err)
	return res
}

// Try sends a request as Open does, and returns the whole answer.
func (a API) Try(request, body string, headers ...string) (status int, answer string) {
	a.T.Helper()
	res := a.Open(request, body, headers...)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	Must(a.T, err)
	return res.StatusCode, string(text)
}

// Want checks an answer's status, and that it holds the parts.
func (a API) Want(request, body string, status int, parts ...string) string {
	a.T.Helper()
	got, answer := a.Try(request, body)
	if got != status || !HoldsAll(answer, parts) {
		a.T.Fatalf("%s: want %d with %q, got %d:\n%s", request, status, parts, got, answer)
	}
	return answer
}

// Await asks until the answer holds the parts.
func (a API) Await(request string, parts ...string) {
	a.T.Helper()
	for deadline := time.Now().Add(Patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if _, answer := a.Try(request, ""); HoldsAll(answer, parts) {
			return
		}
	}
	a.Want(request, "", 200, parts...)
}

// As returns a client with a new token.
func (a API) As(name, role string) API {
	a.T.Helper()
	var made struct{ Secret string }
	Must(a.T, json.Unmarshal([]byte(a.Want("POST /tokens", fmt.Sprintf(`{"name":%q,"role":%q}`, name, role), 200)), &made))
	return API{Gateway: a.Gateway, Token: made.Secret}
}
