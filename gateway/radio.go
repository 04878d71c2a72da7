package gateway

import (
	"context"
	"errors"
	"fmt"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/webradio"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// radio is the gateway's radio for browsers. Without radio.listen it holds nil, and does nothing.
type radio struct{ server *webradio.Server }

func openRadio(life *lifecycle, o webradio.Options) (radio, error) {
	if !o.Config.Radio.On() {
		return radio{}, nil
	}
	server, err := webradio.Listen(o)
	if err != nil {
		return radio{}, fmt.Errorf("radio.listen: %w", err)
	}
	life.onStopping(server.SwitchOff)
	life.onClose(server.Close)
	o.Logger.Info("radio open", "url", server.Origin())
	return radio{server}, nil
}

func (r radio) run(ctx context.Context) {
	if r.server != nil {
		r.server.Run(ctx)
	}
}

func (r radio) setConfig(c *config.Config) {
	if r.server != nil {
		r.server.SetConfig(c)
	}
}

func (r radio) origin() string {
	if r.server == nil {
		return ""
	}
	return r.server.Origin()
}

func (r radio) warnings() []string {
	if r.server == nil {
		return nil
	}
	return r.server.Warnings()
}

func (r radio) forAdmin() admin.Radio {
	if r.server == nil {
		return nil
	}
	return r.server
}

// Invite returns an address at which one browser can become the user's radio, within so many minutes.
// It holds a secret, so keep it out of logs.
func (g *Gateway) Invite(user mc.UserID, minutes int) (url string, err error) {
	if g.radio.server == nil {
		return "", errors.New("the config has no radio.listen")
	}
	made, err := g.radio.server.Invite(api.Invite{Users: []mc.UserID{user}, Minutes: minutes})
	if err != nil {
		return "", err
	}
	return made.Invitations[0].URL, nil
}
