export function cheaperMethod(): 'pbsm' | 'tsvj' {
  return 'pbsm';
}
