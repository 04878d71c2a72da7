// This is a module of its own because free5gc/openapi needs Go 1.26.2. In the main module, it
// would ask that of everyone who builds the gateway or imports an SDK, and add to their modules.
module free5gc

go 1.26.2

require github.com/free5gc/openapi v1.3.0

require (
	github.com/golang-jwt/jwt/v5 v5.2.2 // indirect
	github.com/pkg/errors v0.9.1 // indirect
)
