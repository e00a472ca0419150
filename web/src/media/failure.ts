/** Why a source cannot play, with the codes of `MediaError`. The message is for the viewer. */
export class Failure extends Error implements MediaError {
  readonly MEDIA_ERR_ABORTED = 1;
  readonly MEDIA_ERR_NETWORK = 2;
  readonly MEDIA_ERR_DECODE = 3;
  readonly MEDIA_ERR_SRC_NOT_SUPPORTED = 4;
  readonly code: number;

  constructor(kind: "network" | "damaged" | "unsupported", message: string) {
    super(message);
    this.code = { network: 2, damaged: 3, unsupported: 4 }[kind];
  }

  /** Parsers throw all kinds of errors at damage. */
  static from(error: unknown): Failure {
    if (error instanceof Failure) return error;
    const cause = error instanceof Error ? error.message : String(error);
    if (error instanceof DOMException && error.name === "NotSupportedError") return new Failure("unsupported", cause);
    return new Failure("damaged", `The file is damaged (${cause}).`);
  }
}
