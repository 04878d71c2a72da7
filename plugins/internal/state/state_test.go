package state

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/big"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// The store must behave as a plain map from which entries vanish the moment they expire.
func TestAgainstAPlainMap(t *testing.T) {
	type item struct {
		value   []byte
		expires time.Time
	}
	rapid.Check(t, func(t *rapid.T) {
		const limit = 4 * (overhead + 8)
		store, model, now := New(limit), map[string]item{}, time.Unix(1000, 0)
		key := func() []byte { return []byte{rapid.ByteRange('a', 'f').Draw(t, "key")} }
		ttl := func() time.Duration { return time.Duration(rapid.IntRange(-1, 5).Draw(t, "ttl")) * time.Second }
		set := func(key, value []byte, ttl time.Duration) bool {
			size := overhead + len(key) + len(value)
			for k, other := range model {
				if k != string(key) {
					size += overhead + len(k) + len(other.value)
				}
			}
			if ttl <= 0 {
				ttl = math.MaxInt64
			}
			if size <= limit {
				model[string(key)] = item{value, now.Add(ttl)}
			}
			return size <= limit
		}
		t.Repeat(map[string]func(*rapid.T){
			"wait": func(*rapid.T) {
				now = now.Add(time.Second)
				for k, it := range model {
					if !now.Before(it.expires) {
						delete(model, k)
					}
				}
			},
			"set": func(t *rapid.T) {
				k, v, d := key(), rapid.SliceOfN(rapid.Byte(), 0, 20).Draw(t, "value"), ttl()
				if got, want := store.Set(now, k, v, d), set(k, v, d); got != want {
					t.Fatalf("Set gave %v", got)
				}
			},
			"add": func(t *rapid.T) {
				k, delta, d := key(), rapid.Int64().Draw(t, "delta"), ttl()
				want := delta
				if old := model[string(k)].value; len(old) == 8 {
					sum := new(big.Int).Add(big.NewInt(int64(binary.LittleEndian.Uint64(old))), big.NewInt(delta))
					if want = sum.Int64(); !sum.IsInt64() {
						want = map[int]int64{-1: math.MinInt64, 1: math.MaxInt64}[sum.Sign()]
					}
					binary.LittleEndian.PutUint64(old, uint64(want))
				} else if !set(k, binary.LittleEndian.AppendUint64(nil, uint64(delta)), d) {
					want = math.MaxInt64
				}
				if got := store.Add(now, k, delta, d); got != want {
					t.Fatalf("Add gave %d, not %d", got, want)
				}
			},
			"get": func(t *rapid.T) {
				k, room := key(), make([]byte, 20)
				n := store.Get(now, k, room)
				if want, ok := model[string(k)]; ok != (n >= 0) || ok && !bytes.Equal(room[:n], want.value) {
					t.Fatalf("Get gave %d bytes of %x, not %x", n, room, want.value)
				}
			},
			"delete": func(*rapid.T) {
				k := key()
				store.Delete(k)
				delete(model, string(k))
			},
			"clone": func(*rapid.T) {
				old := store
				store = old.Clone()
				old.Add(now, key(), 1, 0)
			},
			"": func(t *rapid.T) {
				if store.Size() > limit {
					t.Fatalf("it holds %d bytes", store.Size())
				}
			},
		})
	})
}
