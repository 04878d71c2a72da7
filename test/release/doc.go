// Package release checks that what worked with a release still works.
//
// The quick tests open the stored sites in testdata. Those with the build tag slow build each release
// from the repository's history, learn from it what it offers, and ask the same of this checkout.
package release
