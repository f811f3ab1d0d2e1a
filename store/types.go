package store

import (
	"time"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/postgres"
	"github.com/tcdn/tcdn/store/internal/record"
)

// What is stored. Each type is described in full where it is defined.
type (
	// Time is microseconds since 1970.
	Time = record.Time
	// Record is the part of a trigger that changes.
	Record = record.Record
	// Window is when a trigger may run.
	Window = record.Window
	// Task is what a lane has to do for a leg.
	Task = record.Task
	// Leg is a trigger's share for one downstream.
	Leg = record.Leg
	// LegID names a leg by its trigger and its index.
	LegID = record.LegID
	// Setbacks sums up what has gone wrong with a leg and was tried again.
	Setbacks = record.Setbacks
	// Merge says which legs a leg may be sent with.
	Merge = record.Merge
	// Backfilled names the trigger that has repeated another at a downstream.
	Backfilled = record.Backfilled
	// Fault is an error that points into the trigger, so that it can be reported in the upstream's own words.
	Fault = record.Fault
	// Part is a spec of the trigger, or some of its values.
	Part = record.Part
	// Plan is what a leg sends.
	Plan = record.Plan
	// List is an object list that has been read, by its place in the trigger.
	List = record.List
)

// How it is read and written.
type (
	// Tx reads the store and, within Update, collects changes to it.
	Tx = engine.Tx
	// Indexes are the questions that a Tx answers.
	Indexes = engine.Indexes
	// Scope says beforehand what a View or Update will read.
	Scope = engine.Scope
	// Content is the large parts of one trigger.
	Content = engine.Content
	// Lease is one replica's right to carry out a leg's task.
	Lease = engine.Lease
	// Entry is a trigger in a collection.
	Entry = record.Entry
	// Class keeps the tasks of a lane apart, so that no kind can crowd out another.
	Class = record.Class
	// Queue is the tasks of one class, upstream and priority at a downstream.
	Queue = record.Queue
	// Queued is a leg in a queue.
	Queued = record.Queued
	// Note is an entry in the record of what operators have done.
	Note = engine.Note
	// News is what other replicas have done.
	News = postgres.News
)

// The values of a Task.
const (
	None   = record.None
	Send   = record.Send
	Stop   = record.Stop
	Start  = record.Start
	Verify = record.Verify
)

// The values of a Class.
const (
	Orders  = record.Orders
	Fresh   = record.Fresh
	Retries = record.Retries
)

// Errors that callers tell apart.
var (
	ErrNotFound = record.ErrNotFound
	ErrClosed   = engine.ErrClosed
	ErrLocked   = engine.ErrLocked
	ErrCorrupt  = record.ErrCorrupt
	// ErrInDoubt is for a commit whose answer was lost. It may have been made.
	ErrInDoubt = engine.ErrInDoubt
)

// At converts t. The zero time becomes zero.
func At(t time.Time) Time { return record.At(t) }
