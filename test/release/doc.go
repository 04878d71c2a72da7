// Package release checks that what worked with a release still works.
package release
