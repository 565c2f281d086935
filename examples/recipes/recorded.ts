import { Recorder, withPublisher } from 'typemux';

export function recorded(body: (recorder: Recorder) => Promise<void>): () => Promise<void> {
  return () => {
    const recorder = new Recorder();
    return withPublisher(recorder, body, recorder);
  };
}
