from dstbc_tools.main import main

if __name__ == "__main__":
    main(prog_name="dstbc")
