// Package radio tests `iopsgw client` with real audio, and in a terminal.
package radio
