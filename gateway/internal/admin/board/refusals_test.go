package board

import (
	"fmt"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/sdk/mc"
)

func TestGuessedNamesAreBoundedAndPushOutNoUser(t *testing.T) {
	var b History
	b.RequestRefused(signalling.Refusal{User: "engine1"})
	for i := range 3 * generationSize {
		b.RequestRefused(signalling.Refusal{User: mc.UserID(fmt.Sprint("guess", i)), Stranger: true})
	}
	kept := map[refusal]time.Time{}
	b.refusals.copyTo(kept)
	b.strangers.copyTo(kept)
	if _, there := kept[refusal{user: "engine1"}]; !there || len(kept) != 1+2*generationSize {
		t.Errorf("%d refusals are kept; engine1's: %v", len(kept), there)
	}
}
