package machine

import (
	"errors"
	"fmt"
)

// The errors with which an event is refused.
var (
	ErrLoop      = errors.New("the request has looped, or its cdn-path is longer than max-hops")
	ErrConflict  = errors.New("the trigger cannot be changed so")
	ErrBacklog   = errors.New("the upstream CDN has reached its backlog limit of unfinished triggers")
	ErrDailyCap  = errors.New("the upstream CDN would pass its daily cap on items")
	ErrOverdue   = errors.New("this replica has yet to take in a change of the configuration; nothing was changed, so try again")
	ErrKeyReused = errors.New("this Idempotency-Key was used for a different trigger")
	// ErrLapsed is for the outcome of a leg that has since been taken from its holder.
	ErrLapsed = errors.New("its lease had lapsed")
)

func conflict(cause string) error { return fmt.Errorf("%w: %s", ErrConflict, cause) }
