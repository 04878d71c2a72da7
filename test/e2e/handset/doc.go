// Package handset tests the client library against the built gateway, over good links and bad ones.
package handset
