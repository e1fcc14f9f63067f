version: v2
lint:
  use: [STANDARD, COMMENT_MESSAGE]
breaking:
  use: [FILE]
