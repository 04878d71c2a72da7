// Package release checks that what worked with a release still works.
//
// The quick tests open the stored sites in testdata. Those with the build tag slow build each release
// from the repository's history, learn from it what it offers, and ask the same of this checkout.
//
// They need a full clone, and do not compare default values. To add a release, put its commit in releases. If it has a new
// table or stored file, extend storeCoreSite and keep what that writes, with -run TestWhatAReleaseStoresOpens -archive
// NAME.tar.gz. An archive is never made again.
package release
