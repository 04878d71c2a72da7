// Package recovery tests what a gateway keeps through kills, disk faults and jumps of the clock.
package recovery
