// Command free5gc reads the body of an N5 request into free5GC's types, and writes what they hold.
// Its argument is the request's method.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/free5gc/openapi/models"
)

func main() {
	var body any = new(models.Pcf_PolAuth_AppSessionContext)
	if os.Args[1] == "PATCH" {
		body = new(models.Pcf_PolAuth_AppSessionContextUpdateDataPatch)
	}
	decoder := json.NewDecoder(os.Stdin)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(body); err != nil {
		log.Fatal(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(body); err != nil {
		log.Fatal(err)
	}
}
