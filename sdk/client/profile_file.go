package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const (
	profileFileVersion = 1
	maxProfileFile     = 4 << 20
)

var errNotAProfile = errors.New("it is no profile that this release has kept, so it is neither used nor replaced")

// profileFile is the stored format of Config.ProfileFile.
type profileFile struct {
	Version int       `json:"version"`
	Realm   string    `json:"realm"`
	User    mc.UserID `json:"user"`
	Profile string    `json:"profile"` // as on the wire, in one page
}

// loadProfile returns the profile that was kept for this user, or nil.
func (c *Config) loadProfile() (*body.Profile, error) {
	info, err := os.Stat(c.ProfileFile)
	switch {
	case errors.Is(err, fs.ErrNotExist), err == nil && info.Mode().IsRegular() && info.Size() == 0:
		return nil, nil
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errNotAProfile
	}
	f, err := os.Open(c.ProfileFile)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	var kept profileFile
	profile := new(body.Profile)
	if json.NewDecoder(io.LimitReader(f, maxProfileFile)).Decode(&kept) != nil || kept.Version != profileFileVersion ||
		body.Unmarshal([]byte(kept.Profile), profile) != nil {
		return nil, errNotAProfile
	}
	if kept.Realm != c.Realm || kept.User != c.ID {
		return nil, nil
	}
	return profile, nil
}

func (c *Config) saveProfile(p *body.Profile) error {
	text, err := json.Marshal(profileFile{profileFileVersion, c.Realm, c.ID, string(body.Marshal(p))})
	if err == nil {
		err = atomicfile.Write(c.ProfileFile, text, 0o600)
	}
	if err != nil {
		return fmt.Errorf("profile_file: %w", err)
	}
	return nil
}
