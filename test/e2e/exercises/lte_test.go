//go:build slow

package exercises

import "testing"

func TestEveryExercisePassesOnAnLTELink(t *testing.T) { runExamples(t, "--link lte ") }
