package watch

// Requests yields the request of each watcher that has not ended.
func (s *Stream) Requests(yield func(*Request) bool) {
	for _, w := range s.watchers {
		if !yield(&w.Request) {
			return
		}
	}
}
