// Package operator tests the HTTP API, the commands and the Debian package.
package operator
