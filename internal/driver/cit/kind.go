package cit

import (
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
)

// Kind returns that of the CDNs that speak a dialect.
func Kind(dialect cdni.Dialect) driver.Kind {
	return driver.Kind{
		Kind: config.Kind{
			Name: "cit-" + string(dialect), Dialect: dialect, Can: dialect.Capabilities(), Traits: config.Traits{CIT: true},
			Keys: func() config.Keys { return &config.Sized{} }, Needs: "url",
		},
		New: func(d config.Downstream, with driver.Parts) driver.Driver {
			return New(&cdni.Client{
				Root: d.URL, Dialect: dialect, Token: string(d.Token), MaxAnswer: with.MaxAnswer, Transport: with.Link.Home, Elsewhere: with.Elsewhere,
			}, d.PID, d.Timeout)
		},
	}
}
