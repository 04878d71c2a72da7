// Package exercises tests `iopsgw exercise`, and runs every example exercise.
package exercises
