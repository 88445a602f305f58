// Package oncecache makes a fleet compute each expensive result once, and keeps every process's local copy honest.
//
// [Connect] returns a [Client], and [GetOrCompute] is the main call. A fault in the cache never fails it: with no
// coordinator the value is computed locally, once per process. [Acquire] is the long form, for callers who learn later
// whether a value reached its end user.
//
// Every caller gets a value of its own, which it may change freely.
package oncecache
