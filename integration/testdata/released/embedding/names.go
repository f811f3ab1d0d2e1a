package main

import (
	"github.com/tcdn/tcdn"
	"github.com/tcdn/tcdn/cascade"
)

// These are the names that the guide has outside its program.
var (
	_ = tcdn.Kind{}.Can
	_ = tcdn.Kind{}.Check
	_ = tcdn.Downstream{}.Client
	_ = tcdn.Options{}.Log
	_ = (*tcdn.Node).Reload
	_ cascade.Driver
)
